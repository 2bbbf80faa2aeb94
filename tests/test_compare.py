import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from oracle import Oracle, column, random_market
from perishables import EngineError, InputError, Market, compare, solve, sweep
from perishables._analysis import sweep as sweeping
from perishables._common import progress as _progress


def test_sales_stop_with_the_stock():
    # The risk-neutral price is 80, which sells the 40 units at the nominal demand.
    market = Market("A", "S", 1, a=100, beta=1, theta=0.1, stock=40)
    table = solve(market, "risk-neutral").simulate(draws=20_000).set_index("demand")
    measures = ["revenue", "waste", "lost_sales", "run_out_chance"]
    expected = [[1600, 20, 0, 0], [3200, 0, 0, 0], [3200, 0, 20, 1]]
    assert table[measures][:3].to_numpy() == pytest.approx(np.array(expected), abs=1e-3)
    # The sum of two uniform errors on ±10 exceeds zero by 10/3 on average.
    drawn = [3200 - 800 / 3, 10 / 3, 10 / 3, 0.5]
    assert table.loc["draws", measures].tolist() == pytest.approx(drawn, rel=0.04)


@pytest.mark.parametrize("pooled", [False, True])
def test_every_policy_meets_the_same_demand(pooled):
    market = random_market(1, trend=-0.3).replace(omega=0.1)
    comparison = compare(market, assured_eta=0.05, pooled_stock=pooled)
    revenue = comparison.outcomes.set_index(["policy", "demand"])["revenue"]
    for policy, result in comparison.results.items():
        assured = policy.startswith("ex-")
        faced = market.replace(eta=market.eta.clip(max=0.05)) if assured else market
        oracle = Oracle(faced, "robust" if policy == "risk-neutral" else policy)
        assert revenue[policy, "low"] == pytest.approx(oracle.revenue(column(result, "price")))
    covered = comparison.outcomes.query("policy != 'risk-neutral'")
    assert not covered["run_out_chance"].any()
    again = comparison.results["robust"]
    assert again.simulate(seed=1).equals(again.simulate(seed=1))
    assert not again.simulate(seed=1).equals(again.simulate(seed=2))


def test_break_even_is_where_the_guarantee_starts_to_pay():
    market = random_market(0, trend=-0.15, stock=0.6).replace(eta=0.3)
    target = solve(market, "robust").revenue
    for policy, eta, _ in compare(market).break_even.itertuples(index=False):
        at, above = (solve(market.replace(eta=each), policy).revenue for each in (eta, eta + 0.002))
        assert above < target <= at * (1 + 1e-6)


def test_a_policy_without_a_plan_does_not_stop_the_others(falling):
    comparison = compare(falling)
    assert comparison.policies["status"].tolist() == ["optimal"] * 3 + ["infeasible"]
    assert comparison.break_even["eta"].isna().all()
    assert all("cannot pay" in message for message in comparison.break_even["message"])
    assert "ex-ante: no feasible plan" in repr(comparison)


def test_sweep_is_tidy_and_goes_past_infeasible_points(falling):
    table = sweep(falling, policy=["robust", "ex-ante"], stock=[50, 1000])
    assert table.columns[:4].tolist() == ["policy", "stock", "status", "revenue"]
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible", "optimal"]
    assert table["revenue"].tolist() == pytest.approx([2700, 2900, np.nan, 2450], nan_ok=True)


def test_sweep_solves_each_distinct_problem_once_and_survives_a_failure(falling, monkeypatch):
    seen, original = [], sweeping.result_of

    def counted(market, options):
        seen.append(options.policy)
        if options.policy == "ex-ante":
            raise EngineError("gave up")
        return original(market, options)

    monkeypatch.setattr(sweeping, "result_of", counted)
    table = sweep(falling, omega=[0.1, 0.9], theta=[0, 0.01], keep_results=True)
    assert [seen.count(each) for each in table["policy"].unique()] == [1, 2, 4, 2]
    assert set(table.loc[table["policy"] == "ex-ante", "status"]) == {"failed"}
    assert table["result"][3].market == falling.replace(omega=0.9, theta=0.01)


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
)
def test_sweep_on_any_executor(falling, pool):
    with pool(2) as executor:
        table = sweep(falling, eta=[0, 0.2], executor=executor, keep_results=True)
    pd.testing.assert_frame_equal(table.drop(columns="result"), sweep(falling, eta=[0, 0.2]))
    assert len(table["result"][0].audit)


def test_progress_shows_only_for_long_work(falling, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_FIRST_AFTER", 1000)
    sweep(falling)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(_progress, "_FIRST_AFTER", 0)
    sweep(falling)
    out, err = capsys.readouterr()
    assert (out, err[:7]) == ("", "sweep: ")


@pytest.mark.parametrize(
    "call",
    [
        lambda m: sweep(m, eta=[0.1, 2]),
        lambda m: sweep(m, eta=[]),
        lambda m: sweep(m, policy="cheap"),
        lambda m: compare(m, assured_eta=20),
        lambda m: compare(m, draws=0),
        lambda m: solve(m, "robust", reading="other"),
        lambda m: solve(m, "robust", gap=-1),
        lambda m: solve(m, "robust", time_limit=float("nan")),
        lambda m: solve("market.xlsx", "robust"),
        lambda m: m.replace(beta=[1, 2, 3]),
    ],
)
def test_bad_arguments(falling, call):
    with pytest.raises(InputError):
        call(falling)
