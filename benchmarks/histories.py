"""Seeded sales histories that follow (4), with the truth that made them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from perishables._common.arrays import Array


@dataclass(frozen=True)
class MadeUp:
    """Arrays are [product, segment] or [product, segment, week]."""

    a: Array
    beta: Array
    gamma: Array
    price: Array
    units: Array

    def frame(self, weeks: int | None = None) -> pd.DataFrame:
        """The first `weeks`, as `fit` takes them."""
        price, units = self.price[..., :weeks], self.units[..., :weeks]
        product, segment, week = np.indices(price.shape).reshape(3, -1)
        dates = pd.date_range("2021-01-04", periods=price.shape[2], freq="7D").strftime("%Y-%m-%d")
        return pd.DataFrame(
            {
                "product": [f"P{each}" for each in product],
                "segment": [f"S{each}" for each in segment],
                "period": dates[week],
                "price": price.ravel(),
                "units": units.ravel(),
            }
        )


def made_up(
    shape: tuple[int, int, int],
    seed: int,
    noise: float = 0.08,
    drift: float = 0.0,
    diversion: float = 0.3,
    held: int = 1,
) -> MadeUp:
    """A trend, a yearly season, and prices drawn within 15 % of a usual one.

    `noise` and `drift`, the weekly step of a random walk, are shares of the usual sales.
    `diversion` is the share of lost buyers who move to other products. A price is `held` for
    this many weeks.
    """
    random = np.random.default_rng(seed)
    products, segments, weeks = shape

    def each(low: float, high: float) -> Array:
        return random.uniform(low, high, (products, segments, 1))

    usual_price, usual_units, week = each(2, 4), each(200, 500), np.arange(weeks)
    beta = each(1.2, 2.2) * usual_units / usual_price
    gamma = beta * diversion / max(1, products - 1)
    price = (usual_price * random.uniform(0.85, 1.15, shape)).round(2)[..., week // held]

    def pull(prices: Array) -> Array:
        return (gamma * prices).sum(axis=0) - gamma * prices

    season = each(0, 0.2) * np.sin(2 * np.pi * (week / 52.18 + each(0, 1)))
    level = 1 + each(-0.05, 0.1) * week / 52 + season + random.normal(0, drift, shape).cumsum(2)
    a = usual_units * level + beta * usual_price - pull(usual_price)
    units = a - beta * price + pull(price) + usual_units * random.normal(0, noise, shape)
    return MadeUp(a, beta[..., 0], gamma[..., 0], price, units.clip(min=0).round())
