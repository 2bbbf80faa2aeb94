"""`min_price` and `max_price`: min_price ≤ p ≤ max_price, wherever they are given."""

import numpy as np

from perishables.rules._shared import OpenModel, for_each_price, parameter


def add(model: OpenModel) -> None:
    """Add the equations `min_price` and `max_price`, if the market has such bounds."""
    market, n = model.market, model.notation
    j, s, t, p = n.j, n.s, n.t, n.p
    if (floors := market.min_price * market.on_sale).any():
        floor = parameter(model, "pmin", floors, "lowest price allowed")[j, s, t]
        meaning = "Prices are at least min_price"
        model.add(for_each_price(model, "min_price", meaning, p[j, s, t] >= floor, floor > 0))
    if (capped := (market.max_price < np.inf) & market.on_sale).any():
        caps = np.where(capped, market.max_price, -1.0)
        cap = parameter(model, "pmax", caps, "highest price allowed; -1 for none")[j, s, t]
        meaning = "Prices are at most max_price"
        model.add(for_each_price(model, "max_price", meaning, p[j, s, t] <= cap, cap >= 0))
