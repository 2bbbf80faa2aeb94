"""`selling_cost` and `salvage`: the objective is revenue − Σ cost·sales + Σ salvage·unsold."""

import numpy as np
from gamspy import Sum

from perishables._common.errors import InputError
from perishables.appendix.notation import Algebra
from perishables.rules._shared import OpenModel, parameter, require_paper_algebra


def add(model: OpenModel) -> None:
    """Add a term to the objective for each of the two that the market has."""
    market, n = model.market, model.notation
    if market.selling_cost.any():
        model.add_to_objective(-Sum([n.j, n.s, n.t], selling_cost(model) * model.sales))
    if market.salvage.any():
        require_paper_algebra(model, "salvage")
        for j in np.flatnonzero(np.ptp(market.salvage, axis=1) * model.shares_stock):
            raise InputError(
                f"The salvage of {market.products[j]} differs between segments, but its stock is "
                "pooled, so what is left belongs to no segment. Give it one value."
            )
        model.add_to_objective(Sum([n.j, n.s], salvage(model) * model.unsold))


def selling_cost(model: OpenModel) -> Algebra:
    """What is paid on a unit sold, in j, s and t."""
    n, values = model.notation, model.market.selling_cost
    if not values.any():
        return 0
    return parameter(model, "selling_cost", values, "paid on each unit sold")[n.j, n.s, n.t]


def salvage(model: OpenModel) -> Algebra:
    """What is earned on a unit left, in j and s."""
    n, values = model.notation, model.market.salvage
    if not values.any():
        return 0
    return parameter(model, "salvage", values, "earned on each unit left at the end")[n.j, n.s]
