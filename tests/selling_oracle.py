"""Selling out and ladders by brute force, from their meaning in docs/selling-out.md.

It shares no code with the library: plain loops, and a linear program for the best sales.
"""

from itertools import pairwise, product

import numpy as np
from scipy.optimize import linprog

from perishables import Market


def planned_potential(market, policy):
    return market.a * (1 - market.theta * (policy != "risk-neutral"))


def felt_prices(market, a, prices):
    felt = prices = prices * market.on_sale
    for _ in range(200):
        pull = (market.gamma * felt).sum(axis=0) - market.gamma * felt
        before, felt = felt, np.minimum(prices, (a + pull) / market.beta) * market.on_sale
        if (before == felt).all():
            break
    return felt


def demand_at(market, a, felt):
    pull = (market.gamma * felt).sum(axis=0) - market.gamma * felt
    return (a - market.beta * felt + pull) * market.on_sale


def keeps_price_rules(market, policy, options, prices):
    slack, offered = 1e-7 * max(prices.max(), 1e-9), market.on_sale
    if ((prices < market.min_price - slack) | (prices > market.max_price + slack))[offered].any():
        return False
    share = options.get("max_change")
    for j, s in np.ndindex(market.shape[:2]):
        for before, now in pairwise(prices[j, s][offered[j, s]]):
            if policy == "ex-ante" and now < before - slack:
                return False
            if options.get("markdown_only") and now > before + slack:
                return False
            if share is not None and abs(now - before) > share * before + slack:
                return False
    return not options.get("price_order", True) or all(
        (np.diff(prices[j, :, t][offered[j, :, t]]) <= slack).all()
        for j, t in np.ndindex(market.shape[::2])
    )


def margins(market, policy, prices):
    """What a sale adds to the objective."""
    margin = prices - market.selling_cost - market.salvage[..., None]
    for j, s, t in np.ndindex(market.shape) if policy == "ex-post" else ():
        lowest = prices[j, s, t:][market.on_sale[j, s, t:]].min(initial=prices[j, s, t])
        margin[j, s, t] -= market.omega[s, t] * (prices[j, s, t] - lowest)
    return margin


def served_in_full(market, demand):
    sales = demand.copy()
    for t in range(1, market.horizon + 1):
        waiting = market.eta[..., t - 1] * sales[..., t - 1]
        sales[..., t] = (1 - market.eta[..., t]) * (waiting + demand[..., t])
        sales[..., t] *= market.on_sale[..., t]
    return sales


def objective(market, policy, options, prices):
    """The most that these prices earn, or −∞ if they are no plan."""
    prices = prices * market.on_sale
    if not keeps_price_rules(market, policy, options, prices):
        return -np.inf
    a, margin = planned_potential(market, policy), margins(market, policy, prices)
    salvage, pooled = (market.salvage * market.stock).sum(), options.get("pooled_stock")
    stock = market.stock.sum(axis=1) if pooled else market.stock.ravel()
    stocks = np.kron(np.eye(len(stock)), np.ones(a.size // len(stock)))
    if not options.get("sell_out"):
        demand = demand_at(market, a, prices)
        highest = served_in_full(market, demand_at(market, 2 * market.a - a, prices))
        if demand.min() < -1e-6 or (stocks @ highest.ravel() > stock + 1e-6).any():
            return -np.inf
        return (margin * served_in_full(market, demand)).sum() + salvage
    felt = felt_prices(market, a, prices)
    stays = np.where(np.arange(market.horizon + 1) > 0, 1 - market.eta, 1) * market.on_sale
    stays = stays * (prices <= felt + 1e-7 * prices.max())
    carried = stays * np.roll(market.eta, 1, axis=2) * (np.arange(market.horizon + 1) > 0)
    within_buyers = np.eye(a.size) - np.diag(carried.ravel()[1:], -1)
    new = (stays * demand_at(market, a, felt).clip(min=0)).ravel()
    rows, limits = np.vstack([within_buyers, stocks]), np.append(new, stock)
    return -linprog(-margin.ravel(), rows, limits).fun + salvage


def best_of(market, policy, options, choices):
    """Over every way to give each cell on sale one of these prices."""
    best, prices = -np.inf, np.zeros(market.shape)
    for chosen in product(choices, repeat=int(market.on_sale.sum())):
        prices[market.on_sale] = chosen
        best = max(best, objective(market, policy, options, prices))
    return best


def random_case(seed, shape):
    """A market with a random mix of the rules, a policy, and options without sell_out or ladder."""
    random = np.random.default_rng(seed)

    def sometimes(values, otherwise=0.0, chance=0.4):
        return values if random.random() < chance else otherwise

    products, segments, periods = shape
    on_sale = sometimes(random.random(shape) < 0.75, np.ones(shape, dtype=bool), 0.25)
    on_sale[0, 0, 0] = True
    market = Market(
        [f"P{j}" for j in range(products)],
        [f"S{s}" for s in range(segments)],
        periods - 1,
        a=random.uniform(10, 100, shape),
        beta=random.uniform(0.7, 1.3, shape),
        gamma=sometimes(random.uniform(0, 0.4, shape) / max(products - 1, 1), chance=0.7),
        eta=sometimes(random.uniform(0, 0.5, shape), chance=0.6),
        omega=random.uniform(0.2, 1),
        theta=random.uniform(0, 0.15),
        stock=random.uniform(0, 50, shape[:2]) * periods,
        on_sale=on_sale,
        min_price=sometimes(random.uniform(0, 35, shape), chance=0.25),
        max_price=sometimes(random.uniform(30, 80, shape), np.inf),
        selling_cost=sometimes(random.uniform(0, 25, shape)),
        salvage=sometimes(np.repeat(random.uniform(-15, 25, (products, 1)), segments, axis=1)),
    )
    options = {
        "pooled_stock": random.random() < 0.3,
        "price_order": random.random() < 0.7,
        "markdown_only": random.random() < 0.3,
        "max_change": sometimes(random.uniform(0, 0.5), None, 0.3),
    }
    return market, ("risk-neutral", "robust", "ex-post", "ex-ante")[seed % 4], options
