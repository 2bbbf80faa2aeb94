"""Better prices for every product and segment, each as a shortest path through the periods.

The other products' prices are held, and each unit of stock has a cost, which is moved until the
stock is just used up. What is left is a choice of one price a period from a grid, in which the
rules tie each price only to the next.
"""

from dataclasses import dataclass

import numpy as np

from perishables._common.arrays import Array
from perishables._engine.outcomes import Limits
from perishables._planning.selling.price_rules import ROUNDING, PriceRules
from perishables._planning.selling.shop import AT_THE_END, Shop, Use, ration

_STEPS = 3_000_000  # from one price to the next, in one pass over all series
_FEWEST, _MOST = 12, 96  # prices in a period's grid
_TRIALS = 10  # of the cost of stock
_SCALINGS = (0.9, 0.95, 0.98, 0.995, 1.005, 1.02, 1.05, 1.1)


@dataclass
class Paths:
    shop: Shop
    rules: PriceRules
    top: Array  # no price needs to be higher
    worth: Array  # of a unit of each stock, at the last search
    limits: Limits

    def round(self, prices: Array, tolls: Array, reach: float) -> Array:
        """Better prices if any are found, from a search of all series and then of parts of them."""
        shop, (products, segments, _) = self.shop, prices.shape
        j, s = np.indices((products, segments))
        parts = [j >= 0]
        if segments > 1 and self.rules.across.any():
            parts += [s % 2 == 0, s % 2 == 1]
        value = shop.sell(prices).value.sum()
        for free in parts:
            if self.limits.seconds <= 0:
                break
            found = self.improved(prices, free, tolls * free.all(), reach)
            # Products that all move at once can undo each other's gains.
            halves = [j % 2 == 0, j % 2 == 1] * (products > 1 and bool(shop.gamma.any()))
            mixed = [self.rules.lowered(np.where(x[..., None], found, prices)) for x in halves]
            batch = np.stack([found, *mixed])
            values = shop.sell(batch).value.sum(axis=(1, 2))
            if values.max() > value:
                prices, value = batch[values.argmax()], values.max()
        return prices

    def improved(self, prices: Array, free: Array, tolls: Array, reach: float) -> Array:
        """Prices that earn at least as much for each product, if the others' were to stay.

        Args:
            prices: They meet the rules.
            free: Mask of the series that may change.
            tolls: What each price earns besides, in the place of the rules between free series.
            reach: Half the grid lies this near the present prices, as a share of a typical one.
        """
        shop, rules = self.shop, self.rules
        pull = shop.pull(shop.felt(prices))
        values = shop.buyer_values(shop.margin(prices), shop.is_open(prices, pull), self.worth)
        values *= shop.stays
        spill = shop.gamma * (values.sum(axis=0) - values)  # what the others gain from a price

        def earned(batch: Array) -> Array:
            felt = np.minimum(batch, shop.end(pull)) if shop.sells_out else batch
            return shop.sell(batch, pull).value + shop.by_stock((spill * felt).sum(axis=-1))

        low = rules.raised(np.where(free[..., None], np.minimum(prices, 0), prices))
        high = np.maximum(rules.lowered(np.where(free[..., None], self.top, prices)), prices)
        grid = self._grid(prices, low, high, shop.end(pull), reach)
        path = _Path(shop, rules, grid, pull, spill, tolls)
        dearest = 2 * shop.by_stock(high.max(axis=-1) + np.abs(shop.cost).max(axis=-1))
        self.worth, more, less = ration(path.best, shop.stock, 0 * dearest, dearest, _TRIALS)

        mixed = [more.choice, less.choice, *self._spliced(more.choice, less.choice, pull)]
        if (shop.on_sale & ~rules.on_ladder).any():
            mixed += [x * np.where(rules.on_ladder, 1, by) for x in mixed[:2] for by in _SCALINGS]
        batch = np.stack([prices, *(each.clip(low, high) for each in mixed)])
        batch = np.where(path.admits(batch)[..., None], batch, prices)
        score = earned(batch) + shop.by_stock((tolls * batch).sum(axis=-1))
        chosen = _best(batch, score)

        batch = np.stack([prices, rules.lowered(chosen), rules.raised(chosen)])
        score = earned(batch)
        if rules.across.any():
            score = score.sum(axis=-1, keepdims=True)
        return rules.lowered(_best(batch, score))

    def _grid(self, prices: Array, low: Array, high: Array, end: Array, reach: float) -> Array:
        """[product, segment, period, choice]. A series shares most of it, so prices can tie."""
        shop, rules = self.shop, self.rules
        count = int(np.clip(np.sqrt(_STEPS / prices.size), _FEWEST, _MOST))
        longest = max(map(len, rules.ladders))
        if (rules.on_ladder == shop.on_sale).all() and longest <= count:
            rungs = [np.resize(each if len(each) else [0.0], longest) for each in rules.ladders]
            return np.array(rungs)[:, None, None].clip(low[..., None], high[..., None])
        bottom = np.where(shop.on_sale, low, high.max(axis=-1, keepdims=True))
        bottom = np.maximum(bottom.min(axis=-1, keepdims=True), 0)
        shared = np.linspace(bottom, high.max(axis=-1, keepdims=True), count // 2)
        near = np.linspace(-reach, reach, count // 4 * 2 - 1)[:, None, None, None] * shop.unit
        columns = [*np.broadcast_to(shared, (len(shared), *prices.shape)), *(prices + near)]
        columns = [rules.rounded(each.clip(low, high), 0) for each in (*columns, low, high, end)]
        return np.stack(columns, axis=-1)

    def _spliced(self, more: Array, less: Array, pull: Array) -> list[Array]:
        """Paths that follow one of the two and then the other, and use about all the stock."""
        shop, periods = self.shop, np.arange(more.shape[-1])
        sold = shop.draws * shop.stays / (1 - shop.eta * shop.stays)  # of a unit of demand, roughly
        units = [
            shop.by_stock(np.moveaxis(sold * (shop.a + pull - shop.beta * x).clip(min=0), -1, 0))
            for x in (more, less)
        ]
        found = []
        for (first, second), (early, late) in (((more, less), units), ((less, more), units[::-1])):
            total = late.sum(axis=0) + (early - late).cumsum(axis=0)
            turn = np.abs(total - shop.stock).argmin(axis=0)[..., None]
            found += [np.where(periods <= turn + by, first, second) for by in (-2, -1, 0, 1, 2)]
        return found


def _best(batch: Array, score: Array) -> Array:
    """The best of a batch for each stock. The first holds on a tie."""
    score[0] += 1e-10 * np.abs(score[0])
    return np.take_along_axis(batch, score.argmax(axis=0)[None, ..., None], axis=0)[0]


class _Path:
    """Works back from the last period. Each price keeps its best way on, with that way's lowest
    price and the value of a buyer who postpones into it. So the result is exact only without
    refunds and postponement."""

    def __init__(
        self, shop: Shop, rules: PriceRules, grid: Array, pull: Array, spill: Array, tolls: Array
    ) -> None:
        self.shop, self.grid = shop, grid
        self.least, self.most = rules.steps(shop.on_sale)
        end = shop.end(pull)[..., None]
        self.is_open = grid <= end + AT_THE_END * shop.unit[..., None]
        demand = (end - grid) * (shop.beta * shop.on_sale)[..., None]
        self.demand = demand.clip(min=0)
        self.demand[:, :, 0] += shop.waiting[..., None]
        felt = np.minimum(grid, end) if shop.sells_out else grid
        self.besides = spill[..., None] * felt + tolls[..., None] * grid
        if not shop.sells_out:
            self.besides += shop.forbidden[..., None] * demand * ~self.is_open

    def admits(self, batch: Array) -> Array:
        """Whether each series of each set of prices keeps the rules between its periods."""
        kept, later = np.ones(batch.shape[:-1], dtype=bool), np.full(batch.shape[:-1], np.nan)
        for t in reversed(range(batch.shape[-1])):
            kept &= ~_breaks(batch[..., t], later, self.least[..., t], self.most[..., t])
            later = np.where(self.shop.on_sale[..., t], batch[..., t], later)
        return kept

    def best(self, worth: Array) -> Use:
        shop, (*series, periods, count) = self.shop, self.grid.shape
        # For each price of the next period on sale, what its best way on gives.
        value, units, buyer, buyer_units = np.zeros((4, *series, count))
        later, lowest = np.full((*series, count), np.nan), np.full((*series, count), np.inf)
        following, own = np.empty(self.grid.shape, dtype=int), np.arange(count)
        offsets = np.arange(0, value.size, count).reshape(*series, 1)
        for t in reversed(range(periods)):
            price, at = self.grid[:, :, t], np.s_[:, :, t, None]
            margin = price - shop.cost[at] - worth[..., None] * shop.draws[t]
            buyers = shop.stays[at] * self.demand[:, :, t]
            if shop.sells_out:
                buyers = buyers * self.is_open[:, :, t]
            each = margin[..., None] + (shop.eta[at] * buyer)[:, :, None]
            if shop.omega.any():
                cut = (price[..., None] - lowest[:, :, None]).clip(min=0)
                each -= shop.omega[at][..., None] * cut
            if shop.sells_out:
                np.maximum(each, 0, out=each)
            total = each * buyers[..., None] + value[:, :, None]
            limits = self.least[at][..., None], self.most[at][..., None]
            if limits[0].any() or limits[1].min() < np.inf:
                total[_breaks(price[..., None], later[:, :, None], *limits)] = -np.inf
            offered = shop.on_sale[at]
            following[:, :, t] = way = np.where(offered, total.argmax(axis=-1), own)
            pair, way = (offsets + own) * count + way, offsets + way
            each = each.take(pair)
            served = (each > 0) & self.is_open[:, :, t] if shop.sells_out else 1.0
            drawn = served * (shop.draws[t] + shop.eta[at] * buyer_units.take(way))
            value = total.take(pair) + self.besides[:, :, t]
            units = units.take(way) + buyers * drawn
            buyer, buyer_units = shop.stays[at] * served * each, shop.stays[at] * drawn
            lowest = np.where(offered, np.minimum(lowest.take(way), price), lowest)
            later = np.where(offered, price, later)
        if shop.past_refunds:
            value = value - np.moveaxis(shop.owed(np.moveaxis(lowest, -1, 0)), 0, -1)
        choice = value.argmax(axis=-1)[..., None]
        value, units = (shop.by_stock(x.take(offsets + choice)[..., 0]) for x in (value, units))
        prices = np.empty((*series, periods))
        for t in range(periods):
            prices[..., t] = self.grid[:, :, t].take(offsets + choice)[..., 0]
            choice = following[:, :, t].take(offsets + choice)
        return Use(prices, value + worth * units, units)


def _breaks(price: Array, later: Array, least: Array, most: Array) -> Array:
    with np.errstate(invalid="ignore"):  # no limit, times a price of zero
        return (later < price * least * (1 - ROUNDING)) | (later > price * most * (1 + ROUNDING))
