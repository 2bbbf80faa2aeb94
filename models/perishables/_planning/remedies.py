"""The least change that gives a plan to a market without one. Each is checked by solving."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from perishables._common.arrays import Array
from perishables._common.wording import listed, periods, rounded_up
from perishables._engine.outcomes import Limits
from perishables._engine.program.definitions import Definitions
from perishables._engine.solvers.linear_programs import least_increase
from perishables._market.market import Market, long_frame
from perishables._planning.problem import Problem

# The least amount leaves no room at all, which an interior-point solver needs.
_MARGINS = (1e-7, 1e-6, 1e-5, 1e-4)
_LARGE = 2000  # rows; from here on a failed trial costs many seconds


@dataclass(frozen=True)
class Remedy:
    advice: str
    extra_stock: pd.DataFrame


def find_remedy(problem: Problem, definitions: Definitions, limits: Limits) -> Remedy:
    market = problem.market
    none = long_frame(market, 2, units=np.zeros(1)).iloc[:0]
    try:
        least = least_increase(definitions, "q0", limits.seconds)
        if least is None:
            return Remedy(_beyond_stock(problem, limits), none)
    except TimeoutError:
        return Remedy(
            "The search for the least extra stock did not finish in the time limit.", none
        )
    units = _checked_stock(problem, market, least, limits)
    if units is None:
        return Remedy("No amount of extra stock could be confirmed by solving with it.", none)
    table = long_frame(market, 2, units=units)
    advice = f"The least extra stock that gives a plan, checked by solving: {_amounts(table)}."
    return Remedy(advice, table[table["units"] > 0].reset_index(drop=True))


def _checked_stock(problem: Problem, market: Market, least: Array, limits: Limits) -> Array | None:
    for margin in _MARGINS if market.a.size < _LARGE else _MARGINS[-1:]:
        units = least + (least > 0) * margin * (market.stock + least)
        if _has_plan(problem, market.replace(stock=market.stock + units), limits):
            return units
    return None


def _has_plan(problem: Problem, market: Market, limits: Limits) -> bool:
    any_plan = Limits(0.5, problem.limits().deadline, target=-np.inf)
    return problem.with_market(market).objective_range(any_plan)[0] > -np.inf


def _beyond_stock(problem: Problem, limits: Limits) -> str:
    """Zero prices meet every other constraint, so only a negative potential can get here."""
    market = problem.market
    advice = "No amount of stock would give a plan."
    definitions = problem.definitions(pinned=("q0", "a"))
    rise = least_increase(definitions, "a", limits.seconds, unlimited="q0")
    if rise is None or not rise.any():
        return advice
    raised = market.replace(a=market.a + rise * (1 + _MARGINS[-1]) + (rise > 0) * 1e-6 * rise.max())
    trial = problem.with_market(raised)
    least = least_increase(trial.definitions(), "q0", limits.seconds)
    units = None if least is None else _checked_stock(problem, raised, least, limits)
    if units is None:
        return advice
    needs = [
        f"{market.products[j]} / {market.segments[s]} by up to "
        f"{rounded_up((raised.a - market.a)[j, s].max())} in "
        f"{periods(np.flatnonzero(rise[j, s]), market.periods)}"
        for j, s in np.argwhere(rise.any(axis=2))
    ]
    advice += f" Raising the potential a would, checked by solving: {listed(needs)}"
    if units.any():
        advice += f", together with extra stock of {_amounts(long_frame(market, 2, units=units))}"
    return f"{advice}."


def _amounts(table: pd.DataFrame) -> str:
    return listed(
        f"{rounded_up(units)} for {product} / {segment}"
        for product, segment, units in table.itertuples(index=False)
        if units > 0
    )
