"""Solves the four policies, and plays each out on the same demand."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from perishables._analysis.break_even import break_even, with_eta_capped
from perishables._analysis.comparison import Comparison
from perishables._analysis.simulation import OUTCOME_COLUMNS
from perishables._analysis.sweep import Job, attempt
from perishables._common.options import POLICIES, takes_options
from perishables._common.progress import Progress
from perishables._market.market import Market
from perishables._planning.result import Result
from perishables._planning.solve import options_for

GUARANTEES = ("ex-post", "ex-ante")


@takes_options("compare", "model", "limits", "run")
def compare(market: Market, **options: Any) -> Comparison:
    """Set the four policies side by side at low, nominal, high and randomly drawn demand.

    Args:
        market: From `read_market`, or made with `Market`.
        {options}

    Returns:
        A `Comparison`. Without `assured_eta`, a guarantee changes no buyer's timing.

    Example:
        >>> market = Market(["Roses"], ["Trade"], 1, a=100, beta=2, stock=60, theta=0.1)
        >>> compare(market, draws=10).policies["status"].tolist()
        ['optimal', 'optimal', 'optimal', 'optimal']
    """
    chosen = options_for(market, "robust", **options)
    assured_eta, draws, seed = chosen.assured_eta, chosen.draws, chosen.seed
    quiet = {each: replace(chosen, policy=each, progress=False) for each in POLICIES}
    assured = market if assured_eta is None else with_eta_capped(market, assured_eta)
    results, failures = dict[str, Result](), dict[str, str]()
    with Progress("compare", chosen.progress) as shown:
        for policy in POLICIES:
            shown.state = f"solving {policy}"
            faced = assured if policy in GUARANTEES else market
            answer = attempt(Job(faced, quiet[policy]))
            if isinstance(answer, str):
                failures[policy] = answer
            else:
                results[policy] = answer
        played = [each.simulate(draws, seed) for each in results.values() if len(each.plan)]
        thresholds = []
        for policy in GUARANTEES:
            shown.state = f"finding where {policy} pays"
            thresholds.append(asdict(break_even(results.get("robust"), quiet[policy])))
    return Comparison(
        market=market,
        assured_eta=assured_eta,
        draws=draws,
        seed=seed,
        results=results,
        failures=failures,
        outcomes=pd.concat(played or [pd.DataFrame(columns=OUTCOME_COLUMNS)], ignore_index=True),
        break_even=pd.DataFrame(thresholds).astype({"eta": float}),
    )
