"""`budget`: Bertsimas and Sim's (2004) set in place of the paper's box.

For each product and segment, a = ā(1 + θz), with each z(t) in −1..1 and Σ|z(t)| ≤ budget.

The objective. Let d(t) be what it gains when z(t) rises by 1. The paper's model counts it at
z = −1, so the worst case adds Σ d(t) − max Σ|z(t)·d(t)|. By linear duality that is

    max over u ≥ 0 of  Σ min(d(t), u, u + 2·d(t)) − budget·u.

Stock. No price changes how much more a higher potential sells, so its worst z is data. Sales are
never negative, by (13), so stock that lasts the season at that z lasts every period at any z.
"""

from collections.abc import Mapping

import numpy as np
from gamspy import Ord, Parameter, Sum, Variable

from perishables._common.arrays import Array
from perishables._common.errors import InputError
from perishables._market.market import Market
from perishables.appendix.notation import Algebra, Notation
from perishables.rules import costs
from perishables.rules._shared import OpenModel, for_each_price, parameter, require_paper_algebra


def add(model: OpenModel) -> None:
    """Add the budget to a robust policy, if that option is given."""
    if model.options.budget is None or model.policy == "risk-neutral":
        return
    require_paper_algebra(model, "budget", 3, 10, "after_postponement", "low_potential")
    if "stock-covers-low-demand" in model.reading.departures:
        raise InputError(
            "budget makes stock cover the worst demand, and this reading has it cover only the "
            "lowest (stock-covers-low-demand). Use the reading corrected."
        )
    periods = min(float(model.options.budget), model.market.horizon + 1.0)
    budget = Parameter(model.container, "budget", records=periods, description="most of sum |z|")
    _guard_objective(model, budget)
    _guard_stock(model, budget, periods)


def worst_potential(market: Market, levels: Mapping[str, Array]) -> Array:
    """The potential at which a plan earns its objective and no more.

    Args:
        market: The model's market.
        levels: The values of `unit_value` and `budget`.
    """
    gain = market.a * market.theta * levels["unit_value"]
    z = -np.where(gain < 0, -1, 1) * (levels["budget"] - _rank(np.abs(gain))).clip(0, 1)
    return market.a * (1 + market.theta * z)


def _guard_objective(model: OpenModel, budget: Algebra) -> None:
    n, m, market = model.notation, model.container, model.market
    j, s, t, eta = n.j, n.s, n.t, n.eta
    value = Variable(m, "unit_value", domain=[j, s, t], description="of one more unit of demand")
    relief = Variable(m, "relief", domain=[j, s, t], description="gain over the lowest demand")
    u = Variable(m, "u", "positive", domain=[j, s], description="cost of a period of the budget")

    # (3) and (10), read backwards: a buyer who stays pays now, and brings η of one along after.
    margin = n.p[j, s, t]
    for deduction in (model.refund_per_unit, costs.selling_cost(model), _salvage_lost(model)):
        margin = margin if isinstance(deduction, int) else margin - deduction
    stays = _where_on_sale(model, 1 - eta[j, s, t].where[Ord(t) > _first_to_postpone(model)], t)
    worth = value[j, s, t] == stays * (margin + eta[j, s, t] * value[j, s, t + 1])

    d, gain = n.theta[j, s, t] * n.a[j, s, t] * value[j, s, t], relief[j, s, t]
    steps = [
        ("budget_unit_value", "What one more unit of demand earns, by (3)", worth),
        ("budget_mean", "A period gains at most what the mean demand would give", gain <= d),
        (
            "budget_low",
            "The budget goes to the periods where low demand costs most",
            gain <= u[j, s],
        ),
    ]
    if market.selling_cost.any() or market.salvage.any() or (market.a < 0).any():  # else d ≥ 0
        high = gain <= u[j, s] + 2 * d
        steps.append(("budget_high", "Where a sale loses money, high demand is the worst", high))
    model.add(*(for_each_price(model, *step) for step in steps), internal=True)
    model.add_to_objective(Sum([j, s, t], gain) - budget * Sum([j, s], u[j, s]), money=False)


def _where_on_sale(model: OpenModel, algebra: Algebra, t: Algebra) -> Algebra:
    if model.market.on_sale.all():
        return algebra
    return model.container["on_sale"][model.notation.j, model.notation.s, t] * algebra


def _first_to_postpone(model: OpenModel) -> int:
    """Nobody postpones in period 0, unless it opens the rest of a season."""
    return 1 if model.options.opening is None else 0


def _salvage_lost(model: OpenModel) -> Algebra:
    salvage = costs.salvage(model)
    if isinstance(salvage, int) or "opening-sales-draw-stock" in model.reading.departures:
        return salvage
    return salvage.where[Ord(model.notation.t) > 1]


def _guard_stock(model: OpenModel, budget: Algebra, periods: float) -> None:
    market = model.market
    # The stock that one more unit of demand draws, by the same backward reading of (3).
    postpone = np.arange(market.horizon + 1) >= _first_to_postpone(model)
    stays = (1 - market.eta * postpone) * market.on_sale
    draws = np.zeros((*market.shape[:2], market.horizon + 2))
    for t in reversed(range(market.horizon + 1)):
        at_once = t > 0 or "opening-sales-draw-stock" in model.reading.departures
        draws[..., t] = stays[..., t] * (at_once + market.eta[..., t] * draws[..., t + 1])
    rank = _rank(np.abs(market.a) * market.theta * draws[..., :-1])
    sign, whole = np.where(market.a < 0, -1, 1), int(periods)
    full = parameter(model, "z_full", sign * (rank < whole), "z of the worst periods for stock")
    partial = parameter(model, "z_next", sign * (rank == whole), "z of the next worst, at most")

    def covered_potential(_: object, n: Notation, t: Algebra) -> Algebra:
        z = full[n.j, n.s, t] + (budget - whole) * partial[n.j, n.s, t]
        return _where_on_sale(model, n.a[n.j, n.s, t] * (1 + n.theta[n.j, n.s, t] * z), t)

    model.restate({"covered_potential": covered_potential})


def _rank(weights: Array) -> Array:
    """0 for the period with the largest weight, 1 for the next, and so on."""
    return np.argsort(np.argsort(-weights, axis=-1, kind="stable"), axis=-1)
