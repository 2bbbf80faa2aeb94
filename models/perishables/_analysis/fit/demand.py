"""The demand (4) of every series, fitted to the periods before a given one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from perishables._analysis.fit.borrowing import NONE, with_borrowed
from perishables._analysis.fit.curves import Curves, Slopes, seen_often_enough
from perishables._analysis.fit.history import History
from perishables._analysis.fit.substitution import estimate_gamma, restrained
from perishables._common.arrays import Array

_USUAL_CYCLES = 4, 7, 12, 13, 52
_SERIES_FOR_CYCLE = 24
_EVIDENCE_FOR_CYCLE = 8.0  # in deviance


@dataclass(frozen=True)
class Demand:
    """Arrays are [series], or [series, period]."""

    expected: Array  # units in every period, at the history's prices and promotions
    spread: Array  # the standard deviation of the error in the total over the asked periods
    beta: Array  # 0 where there is no slope
    gamma: Array
    elasticity: Slopes
    source: Array  # of the slope: see `borrowing`
    mean_price: Array
    mean_units: Array


def estimate(history: History, end: int, cycles: Sequence[float], asked: Array) -> Demand:
    """Every series must have sold something before `end`."""
    curves = Curves(history, end, cycles)
    products = history.names["product"].to_numpy(object)
    segments = [each for each in history.names.groupby("segment").indices.values() if len(each) > 1]
    price, units = curves.mean_price, curves.mean_units

    def settled(own: Slopes) -> tuple[Slopes, Array, Array]:
        slopes, source = with_borrowed(own, products)
        return slopes, source, np.where(source == NONE, 0.0, slopes.value) * units / price

    def pull(gamma: Array) -> Array:
        found = gamma[:, None] * (history.price - price[:, None])
        for series in segments:
            found[series] = found[series].sum(axis=0) - found[series]
        return found / units[:, None]

    own = curves.slopes()
    beta = settled(own)[2]
    gamma, doubt = np.zeros((2, len(products)))
    for series in segments:
        gamma[series], doubt[series] = estimate_gamma(curves, series, beta[series])
    if gamma.any():
        curves.refit(pull(gamma))
        own = curves.slopes()
    slopes, source, beta = settled(replace(own, error=np.sqrt(own.error**2 + doubt.clip(min=0))))
    for series in segments:
        gamma[series] = restrained(gamma[series], beta[series], price[series], units[series])
    curves.refit(pull(gamma), beta * price / units)
    expected = (curves.fitted + curves.shortfall()).clip(min=0) * units[:, None]
    return Demand(expected, curves.spread(asked), beta, gamma, slopes, source, price, units)


def likeliest_cycles(history: History) -> tuple[float, ...]:
    """For periods without dates: the usual cycle that the largest series repeat with, if any."""
    largest = np.argsort(-np.nansum(history.units, axis=1), kind="stable")[:_SERIES_FOR_CYCLE]
    periods = history.units.shape[1]
    curves = Curves(history.part(largest), periods, ())
    plain = curves.deviance_with(0) - _EVIDENCE_FOR_CYCLE
    scores = {
        each: curves.deviance_with(each) for each in seen_often_enough(_USUAL_CYCLES, periods)
    }
    return tuple(
        sorted((each for each in scores if scores[each] < plain), key=scores.__getitem__)[:1]
    )
