"""`learn`: one factor on `a` for each product and segment, from the sales so far."""

import numpy as np

from perishables._analysis.replan.past import ROUNDING, Past
from perishables._common.arrays import Array
from perishables._common.options import Options
from perishables._market.market import Market
from perishables._planning.plans import by_cell
from perishables._planning.result import Result
from perishables._planning.solve import model_of

FORECAST_WEIGHT = 2.0  # the market's own `a` counts for as much as this many periods of sales
_HALVINGS, _PRICE_ROUNDS = 60, 30


def demand_factor(market: Market, past: Past, options: Options, first: Result | None) -> Array:
    """Least squares on the sales, drawn toward 1.

    Where stock held sales down, they show only that demand was at least that. Where nothing sold
    though there was stock, they show only that it was at most that.
    """
    equations = _Demand(market, past, options)
    expected = equations.buyers(market.a)
    slope = equations.buyers(2 * market.a) - expected  # buyers are linear in a
    held_down = past.ran_out | _rationed(market, past, options, first)
    slope *= ~np.isnan(past.price) & ~(held_down & (past.units == 0))
    periods = np.count_nonzero(slope, axis=2).clip(min=1)
    prior = FORECAST_WEIGHT * (slope**2).sum(axis=2) / periods

    def too_low(change: Array) -> Array:
        surprise = past.units - expected - slope * change[..., None]
        surprise *= np.where(surprise < 0, ~held_down, past.units > 0)
        return (slope * surprise).sum(axis=2) > prior * change

    reach = np.abs(slope * (past.units - expected)).sum(axis=2) / np.where(prior > 0, prior, 1.0)
    low, high = -reach, reach
    for _ in range(_HALVINGS):
        rises = too_low(middle := (low + high) / 2)
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return (1 + (low + high) / 2).round(9).clip(min=0)


def _rationed(market: Market, past: Past, options: Options, first: Result | None) -> Array:
    """Where a seller who followed the first plan stopped selling, to keep stock for later."""
    if not options.sell_out or first is None or first.revenue is None:
        return np.zeros(past.units.shape, dtype=bool)
    assert first._problem is not None
    keep, turned_away = (
        by_cell(market, first.plan, name, 0.0)[..., : past.periods]
        for name in ("keep", "turned_away")
    )
    if first._problem.shares_stock:
        keep = keep.sum(axis=1, keepdims=True)
    in_whole_units = (past.units == past.units.round()).all()
    near = np.maximum(ROUNDING * (past.left + past.units), 1.0 * in_whole_units)
    return (past.left < keep + near) & ((past.left > keep - near) | (turned_away > 0))


class _Demand:
    """The right sides of (4), (3) and (10), at the prices charged and the units sold."""

    def __init__(self, market: Market, past: Past, options: Options) -> None:
        plain = Options(policy="risk-neutral", reading=options.reading)
        self.problem = problem = model_of(market.replace(ladder=None), plain)._problem()
        self.right = {problem.titles[x.name].key: x.right for x in problem.equations.relations}
        self.done = past.periods
        to_come = (0, 0), (0, 0), (0, market.horizon + 1 - self.done)
        self.units, price = np.pad(past.units, to_come), np.pad(past.price, to_come)
        self.charged = np.nan_to_num(price)
        # Substitutes feel at most the price at which demand ends, and that one where none is known.
        highest = np.where(np.isnan(price), np.inf, price)
        self.felt = self.charged
        for _ in range(_PRICE_ROUNDS if market.gamma.any() else 0):
            before, end = self.felt, self.felt + self._at(market.a, self.felt) / market.beta
            self.felt = np.where(self.units > 0, highest, end.clip(0, highest)) * market.on_sale
            if np.allclose(before, self.felt, rtol=1e-9, atol=0):
                break

    def buyers(self, a: Array) -> Array:
        """In each past period. They are negative where the price is beyond the end of demand."""
        delta = self._at(a, self.felt) - self.problem.market.beta * (self.charged - self.felt)
        levels = {"delta": delta, "sales": self.units}
        buyers, opening = (self.problem.evaluate(self.right[x], levels) for x in (3, 10))
        return np.concatenate([opening[..., :1], buyers[..., 1 : self.done]], axis=2)

    def _at(self, a: Array, price: Array) -> Array:
        return self.problem.evaluate(self.right[4], {"a": a, "p": price})
