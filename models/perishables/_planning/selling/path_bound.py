"""A bound from shortest paths: no plan earns more than the best paths, one for each series.

Everything that ties series together is replaced by terms whose sum no plan can make negative:

- stock, by worth·(stock − units sold);
- rules between prices, by a multiplier times their slack;
- the pull z(j) = Σ γ(k)·felt(k) of substitutes. Each series chooses its own z within the range
  that prices allow, pays π·Δz + ½ρ·Δz² for it, and is paid for its own felt price so that, by the
  Cauchy-Schwarz inequality, the payments cover the charges. Δ is the distance from a given plan.

A state is an interval of prices, so no price is missed. The value ahead is convex in the number
of postponed buyers, so its chords through three numbers lie above it. Refunds count as zero.
"""

import numpy as np

from perishables._common.arrays import Array
from perishables._planning.selling.price_rules import ROUNDING, PriceRules
from perishables._planning.selling.shop import AT_THE_END, Shop


class PathBound:
    """Valid for any `centre` and `worth`, and tightest when they are those of the best plan."""

    def __init__(
        self, shop: Shop, rules: PriceRules, top: Array, centre: Array, worth: Array, states: int
    ) -> None:
        self.shop, self.floor, self.top = shop, rules.least, top
        felt = shop.felt(centre)
        self.felt, self.pull = felt, shop.pull(felt)
        self.least_pull, self.most_pull = (shop.pull(shop.felt(x)) for x in (rules.least, top))
        self._price_the_pull(centre, worth)
        sales = shop.sell(centre).sales
        self.waiting = self._numbers_waiting(sales)
        self.low, self.high = _intervals(
            shop, rules, top, np.where(sales > 0, centre, np.nan), states
        )
        self.first, self.last = _windows(shop, rules, self.low, self.high)

    def __call__(self, worth: Array, tolls: Array) -> Array:
        """For each stock, a share of the bound. `tolls` is earned on each price besides."""
        shop = self.shop
        ahead = np.zeros((3, *self.low.shape))  # by the number waiting, series and state
        for t in reversed(range(shop.a.shape[-1])):
            value = self._period(t, self._reachable(ahead), worth[..., None], tolls[:, :, t, None])
            ahead = np.where(shop.on_sale[:, :, t, None], value, ahead[0])
        return shop.by_stock(ahead[1].max(axis=-1)) + worth * shop.stock

    def _price_the_pull(self, centre: Array, worth: Array) -> None:
        shop = self.shop
        is_open = shop.is_open(centre, self.pull)
        charge = own = shop.stays * shop.buyer_values(shop.margin(centre), is_open, worth)
        for _ in range(3):  # where demand has ended, more pull is passed on as a higher felt price
            charge = own + ~is_open * shop.gamma * (charge.sum(axis=0) - charge) / shop.beta
        self.charge, self.payment = charge, shop.gamma * (charge.sum(axis=0) - charge)
        reach = shop.pull(np.broadcast_to(shop.unit, centre.shape))
        self.stiffness = np.maximum(shop.stays, 0.1) * shop.unit / np.where(reach > 0, reach, 1.0)
        owed = self.stiffness * reach
        self.bend = shop.gamma / shop.unit * (owed.sum(axis=0) - owed)

    def _numbers_waiting(self, sales: Array) -> Array:
        """For each period: none, as many as in the given plan, and the most there can be."""
        shop, numbers = self.shop, np.zeros((3, *sales.shape[:2], sales.shape[2] + 1))
        demand = (shop.a + self.most_pull - shop.beta * self.floor).clip(min=0)
        numbers[1:, :, :, 0] = shop.waiting
        for t in range(sales.shape[2]):
            most = shop.eta[..., t] * shop.stays[..., t] * (numbers[2, ..., t] + demand[..., t])
            planned = (shop.eta[..., t] * sales[..., t]).clip(0.01 * most, 0.99 * most)
            numbers[1:, :, :, t + 1] = planned, most
        return numbers

    def _reachable(self, ahead: Array) -> Array:
        """The best of the states that may follow each, from maxima over runs of 1, 2, 4, …"""
        count = ahead.shape[-1]
        if (self.first == 0).all() and (self.last == count - 1).all():
            return np.broadcast_to(ahead.max(axis=-1, keepdims=True), ahead.shape)
        level = np.log2(self.last - self.first + 1).astype(int)
        runs = np.empty((3, level.max() + 1, self.first.size))
        runs[:, 0] = ahead.reshape(3, -1)
        for i in range(level.max()):
            np.maximum(runs[:, i, : -(2**i)], runs[:, i, 2**i :], out=runs[:, i + 1, : -(2**i)])
            runs[:, i + 1, -(2**i) :] = -np.inf
        start = level * self.first.size + np.arange(0, level.size, count).reshape(
            *level.shape[:2], 1
        )
        ends = start + self.first, start + self.last + 1 - 2**level
        return np.maximum(*(runs.reshape(3, -1).take(each, axis=1) for each in ends))

    def _period(self, t: int, ahead: Array, worth: Array, toll: Array) -> Array:
        shop, at = self.shop, np.s_[:, :, t, None]
        a, beta, stays, centre = shop.a[at], shop.beta[at], shop.stays[at], self.pull[at]
        low, high = np.maximum(self.low, self.floor[at]), np.minimum(self.high, self.top[at])
        possible = (low <= high + ROUNDING * np.abs(high)) & (ahead[0] > -np.inf)
        ahead = np.where(possible, ahead, 0.0)
        least, most = self.least_pull[at], self.most_pull[at]
        slack = 2 * AT_THE_END * shop.unit * beta

        def charged(pull: Array) -> Array:
            return (pull - centre) * (self.charge[at] + self.stiffness[at] / 2 * (pull - centre))

        def paid(felt: Array) -> Array:
            away = felt - self.felt[at]
            return away * (self.payment[at] + self.bend[at] / 2 * away)

        # Each line is a value ahead, and what a buyer who is served adds to it.
        ends, lines = np.stack([low, high]), []
        margin = ends - shop.cost[at] - worth * shop.draws[t]
        waiting = self.waiting[:, :, :, t + 1, None]
        for i in range(2 if waiting.any() else 1):
            width = waiting[i + 1] - waiting[i]
            slope = (ahead[i + 1] - ahead[i]) / np.where(width > 0, width, np.inf)
            buyer = stays * (margin + shop.eta[at] * slope)
            buyer = buyer * (buyer[1] > 0) if shop.sells_out else buyer
            lines.append((ahead[i] - slope * waiting[i], buyer))
        if shop.sells_out:
            lines.append((ahead[0], np.zeros((1, 1, 1, 1))))

        needed = np.maximum(least, beta * low - a - slack)  # the least pull that leaves any demand
        value, besides = np.full(ahead.shape, -np.inf), paid(ends) + toll * ends
        for base, buyer in lines:
            pull = np.maximum(centre + (buyer - self.charge[at]) / self.stiffness[at], needed)
            pull = np.minimum(pull, most)
            now = base + besides + buyer * (a + pull - beta * ends) - charged(pull)
            for each, number in zip(value, self.waiting[:, :, :, t, None], strict=True):
                np.maximum(each, (now + buyer * number).max(axis=0), out=each)
        value += beta * stays * (high - low) ** 2 / 4  # the most that a price between the ends adds
        value = np.where(needed <= most, value, -np.inf)

        if shop.sells_out:  # a price above the end of demand
            upto = np.minimum(most, beta * high - a)
            curve = self.stiffness[at] - self.bend[at] / beta**2
            rise = self.payment[at] + self.bend[at] * ((a + centre) / beta - self.felt[at])
            peak = centre + (rise / beta - self.charge[at]) / np.where(curve > 0, curve, np.inf)
            pulls = np.stack(np.broadcast_arrays(least, upto, np.minimum(peak.clip(least), upto)))
            ended = (paid((a + pulls) / beta) - charged(pulls)).max(axis=0)
            ended += ahead[0] + (toll * ends).max(axis=0)
            value = np.maximum(value, np.where(least <= upto + slack, ended, -np.inf))
        return np.where(possible, value, -np.inf)


def _intervals(
    shop: Shop, rules: PriceRules, top: Array, selling: Array, count: int
) -> tuple[Array, Array]:
    """States [product, segment, state], in rising order and finest around the selling prices.

    Each holds its lower end and not its upper, so that "no lower" cannot drift down a state.
    """
    longest = max(map(len, rules.ladders))
    if (rules.on_ladder == shop.on_sale).all():
        count = min(count, longest)
    highest = top.max(axis=-1) + ROUNDING * shop.unit[..., 0]
    lowest = np.where(shop.on_sale, rules.least, highest[..., None]).min(axis=-1)
    near = 0.02 * shop.unit[..., 0]
    cheapest = np.fmax(np.fmin.reduce(selling, axis=-1) - near, lowest)
    dearest = np.fmin(np.fmax.reduce(selling, axis=-1) + near, highest)
    coarse = np.linspace(lowest, highest, count // 3 + 2)
    fine = np.linspace(cheapest, dearest, count + 1 - len(coarse) if count > 1 else 0)
    edges = np.moveaxis(np.sort(np.concatenate([coarse, fine]), axis=0), 0, -1)
    low, high = edges[..., :-1].copy(), edges[..., 1:].copy()
    for j, rungs in enumerate(rules.ladders):
        if 0 < len(rungs) <= count and (rules.on_ladder[j] == shop.on_sale[j]).all():
            padded = np.pad(rungs, (0, count - len(rungs)), "edge")
            low[j], high[j] = padded * (1 - 2 * ROUNDING), padded * (1 + 2 * ROUNDING)
    return low, np.maximum(high, np.nextafter(low, np.inf))


def _windows(shop: Shop, rules: PriceRules, low: Array, high: Array) -> tuple[Array, Array]:
    """The first and the last state that may follow each, under the weakest rule of its series."""
    least, most = rules.steps(shop.on_sale)
    has_next = shop.on_sale & (shop.on_sale[..., ::-1].cumsum(axis=-1)[..., ::-1] > 1)
    least = least.min(axis=-1, where=has_next, initial=1.0)
    most = most.max(axis=-1, where=has_next, initial=1.0)
    first, last = np.zeros(low.shape, dtype=int), np.full(low.shape, low.shape[-1] - 1)
    for at in np.ndindex(least.shape):
        first[at] = np.searchsorted(high[at], least[at] * low[at], "right")
        if most[at] < np.inf:
            last[at] = np.searchsorted(low[at], most[at] * high[at], "left") - 1
    return first, last
