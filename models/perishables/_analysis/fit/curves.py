"""Each series' own regression: sales on level, trend, season, promotion and its own price.

Sales and prices are shares of their recent means, so the slope is an elasticity, and the series
can share their priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from perishables._analysis.fit.history import FEWEST_PERIODS, History
from perishables._analysis.fit.regression import (
    USUAL_DRIFT,
    Level,
    Ridge,
    deviances,
    likeliest_drift,
)
from perishables._common.arrays import Array

_CONSTANT, _PROMOTION, _PRICE, _TREND = range(4)  # the columns; the season's waves follow
# Next to no penalty. Where columns coincide, the earlier one takes the effect.
_UNPENALISED = np.array([1e-10, 1e-8, 1e-6])
_WAVES = 8
_FEWEST_CYCLES = 1.25
_POSSIBLE_TREND = 0.1  # a share of sales in a half-life
_OUTLIER = 2.5  # Huber's threshold, in standard deviations
_MOST_MISSED = 6  # standard deviations of an outlier that count toward the volume
_LOW = 0.5  # noise stops shrinking with sales at this share of their mean
_QUIETEST = 1e-10  # the least variance of the noise, for sales that lie exactly on a line


@dataclass(frozen=True)
class Slopes:
    """Elasticities, as positive numbers. `error` is infinite where the data say nothing."""

    value: Array
    error: Array
    quantile: Array  # of Student's t, for a 95 % interval

    @property
    def margin(self) -> Array:
        return self.quantile * self.error


def seen_often_enough(cycles: Sequence[float], periods: int) -> tuple[float, ...]:
    return tuple(each for each in cycles if 2 <= each <= periods / _FEWEST_CYCLES)


class Curves:
    """Fitted to the periods before `end`, and continued over the rest."""

    def __init__(self, history: History, end: int, cycles: Sequence[float]) -> None:
        periods = np.arange(history.units.shape[1])
        self.seen = history.seen & (periods < end)
        self.promoted = history.promoted
        self.recency = 0.5 ** ((end - 1 - periods).clip(min=0) / history.half_life)
        self.recent = self.seen * self.recency
        units = np.where(self.seen, history.units, 0.0)
        self.mean_units, self.mean_price = self.mean(units), self.mean(history.price)
        self.y = units / self.mean_units[:, None]
        self.cut = 1 - history.price / self.mean_price[:, None]
        # A trend is not followed for longer than it was seen.
        trend = (periods - end).clip(max=end / 2) / history.half_life
        waves = [
            wave(2 * np.pi * number * periods / cycle)
            for cycle in seen_often_enough(cycles, end)
            for number in range(1, min(_WAVES, int(cycle / 2)) + 1)
            for wave in (np.sin, np.cos)
        ]
        self.columns = np.array(
            np.broadcast_arrays(1.0, self.promoted, self.cut, trend, *waves, self.y)
        )
        self.trust = np.ones_like(self.y)  # lower for noisy periods
        self.inlier = np.ones_like(self.y)  # lower for outliers
        self.drift = np.tile(USUAL_DRIFT, (len(self.y), 1))
        self.noise = np.full(len(self.y), 0.02)
        self._prior = np.full(1 + len(waves), 0.01)
        for round_ in range(3):
            self.refit()
            self._reweigh()
            if round_ == 1:
                self._choose_drift()
        self.refit()

    def mean(self, values: Array, where: Array | bool = True) -> Array:
        weights = self.recent * where
        return (weights * values).sum(axis=1) / weights.sum(axis=1).clip(min=1e-300)

    def refit(self, known: Array | float = 0.0, slope: Array | None = None) -> None:
        """With a `known` part of sales taken out, and with the `slope` held if it is given."""
        if slope is not None:
            known = known + slope[:, None] * self.cut
            self.columns[_PRICE] = 0
        self.columns[-1] = self.y - known
        self.level = Level(self.drift, self.recent * self.trust * self.inlier, self.recency)
        products = self.level.products(self.columns)
        for _ in range(3):
            unpenalised = np.tile(_UNPENALISED, (len(self.y), 1))
            self.penalty = np.hstack([unpenalised, (self.noise[:, None] / self._prior).clip(1e-4)])
            self.ridge = Ridge.of(products, self.penalty)
            self._update_variances()
        explained = self._times(self.ridge.coefficients)
        self.fitted = known + explained + self.level.smoothed(self.columns[-1] - explained)

    def without_own_terms(self, series: Array, columns: Array) -> tuple[Array, Array]:
        """The normal equations of more columns and y, with the series' own terms taken out.

        Also how far each column's coefficient moves the slope.
        """
        own = len(self.columns) - 1
        level = Level(self.drift[series], self.level.weights[series], self.recency)
        mine = self.columns[:, series]
        products = level.products(np.concatenate([mine[:-1], columns, mine[-1:]]))
        shared = products[:, :own, own:]
        moved = self.ridge.covariance[series] @ shared
        return products[:, own:, own:] - shared.transpose(0, 2, 1) @ moved, moved[:, _PRICE, :-1]

    def slopes(self) -> Slopes:
        """The estimate is a weighted sum of the sales, which gives its variance."""
        direction = self._times(self.ridge.covariance[:, _PRICE])
        influence = self.level.weights * (direction - self.level.smoothed(direction))
        squares = np.square(self.y - self.fitted) / self._residual_share()[:, None]
        # The residuals allow for uneven noise, and the model for too few price changes to show it.
        from_noise = np.maximum(
            (influence**2 * squares).sum(axis=1),
            self.noise * (influence**2 / self.trust).sum(axis=1),
        )
        variance = from_noise + self.noise * self.level.prior_variance(influence)
        variance /= self.mean(self.inlier == 1).clip(min=0.5) ** 2
        # What is shrunk out of the trend and the season may end up in the slope.
        leak = np.square(self.ridge.covariance[:, _PRICE]) * self.penalty
        variance += self.noise * leak[:, _TREND:].sum(axis=1)
        informed = (self._used[:, _PRICE] > 0.99) & (self.seen.sum(axis=1) >= FEWEST_PERIODS - 2)
        return Slopes(
            np.where(informed, self.ridge.coefficients[:, _PRICE], 0.0),
            np.where(informed, np.sqrt(variance), np.inf),
            special.stdtrit(self._freedom.clip(min=1), 0.975),
        )

    def shortfall(self) -> Array:
        """The volume that is lost by discounting outliers, most of which lie above the fit."""
        limit = _MOST_MISSED * np.sqrt(self.noise[:, None] / self.trust)
        missed = (self.y - self.fitted.clip(min=0)).clip(-limit, limit)
        means = (self.mean(missed, kind)[:, None] for kind in (self.promoted, ~self.promoted))
        return np.where(self.promoted, *means)

    def spread(self, asked: Array) -> Array:
        """The standard deviation, in units, of the error in total sales over unseen periods."""
        from_level = self.level.solve(asked.astype(float))
        exposure = np.einsum(
            "kst,st->sk", self.columns[:-1], asked - self.level.weights * from_level
        )
        from_terms = np.einsum("sk,skl,sl->s", exposure, self.ridge.covariance, exposure)
        variance = (asked * (from_level + _noisiness(self.fitted))).sum(axis=1) + from_terms.clip(
            min=0
        )
        return self.mean_units * np.sqrt(self.noise * variance)

    def deviance_with(self, cycle: float) -> float:
        """Lower where the sales repeat with this cycle; 0 stands for none."""
        periods = np.arange(self.y.shape[1])
        numbers = range(1, min(3, int(cycle / 2)) + 1)
        waves = [f(2 * np.pi * n * periods / cycle) for n in numbers for f in (np.sin, np.cos)]
        columns = np.array(np.broadcast_arrays(*self.columns[:-1], *waves, self.y))
        penalty = np.hstack([self.penalty, np.tile(self.noise[:, None] / 0.003, len(waves))])
        return deviances(columns, self.seen * self.trust * self.inlier, penalty).min(axis=0).sum()

    def _times(self, coefficients: Array) -> Array:
        return np.einsum("kst,sk->st", self.columns[:-1], coefficients)

    def _update_variances(self) -> None:
        """Empirical Bayes, by MacKay's rule. The sine and cosine of a wave share a variance."""
        self._used = 1 - self.penalty * self.ridge.variances
        weight = self.recent.sum(axis=1)
        count = weight**2 / np.square(self.recent).sum(axis=1)
        self._freedom = (count - self._used.sum(axis=1)).clip(min=1e-3)
        own = self.ridge.squares / (weight * self._freedom / count)
        lacking = (4 - self._freedom).clip(min=0)  # a new series is as noisy as the others
        usual = np.median(own[lacking == 0]) if (lacking == 0).any() else 0.0
        pooled = (own * self._freedom + usual * lacking) / (self._freedom + lacking * (usual > 0))
        self.noise = pooled.clip(min=_QUIETEST)
        wave = np.arange(1, len(self._prior) + 1) // 2
        sizes = np.bincount(wave, np.square(self.ridge.coefficients[:, _TREND:]).sum(axis=0))
        used = np.bincount(wave, self._used[:, _TREND:].sum(axis=0))
        self._prior = (sizes / used.clip(min=1e-6)).clip(min=1e-8)[wave]
        # Or a price that only crept upward would get all the credit for a trend in sales.
        self._prior[0] = max(self._prior[0], _POSSIBLE_TREND**2)

    def _residual_share(self) -> Array:
        """Residuals are smaller than the noise, because the level follows some of it."""
        squares = self.mean(self.trust * self.inlier * np.square(self.y - self.fitted))
        return (squares / self.noise).clip(0.05, 1)

    def _reweigh(self) -> None:
        """Noise grows with sales, and in promotions; outliers get Huber's weights."""
        self.trust = 1 / _noisiness(self.fitted)
        size = np.abs(self.y - self.fitted) * np.sqrt(self.trust)
        relative = size / self.mean(size).clip(min=_QUIETEST)[:, None]
        if (promotions := self.recent * self.promoted).any():
            ratio = np.average(relative, weights=promotions) / max(
                np.average(relative, weights=self.recent * ~self.promoted + 1e-300), 0.1
            )
            wider = np.where(self.promoted, max(ratio, 1), 1)
            self.trust, size = self.trust / wider**2, size / wider
        limit = _OUTLIER * np.sqrt(np.pi / 2) * self.mean(size).clip(min=_QUIETEST)[:, None]
        self.inlier = limit / np.maximum(size, limit)

    def _choose_drift(self) -> None:
        season = self.ridge.coefficients.copy()
        season[:, : _TREND + 1] = 0
        columns = np.array([*self.columns[: _TREND + 1], self.y - self._times(season)])
        weights = self.seen * self.trust * self.inlier
        self.drift = likeliest_drift(columns, weights, self.penalty[:, : _TREND + 1])


def _noisiness(fitted: Array) -> Array:
    return np.square(fitted.clip(min=_LOW))
