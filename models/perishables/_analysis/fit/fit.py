"""`fit`: a sales history becomes a market for the next season."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from perishables._analysis.fit.borrowing import NONE
from perishables._analysis.fit.curves import seen_often_enough
from perishables._analysis.fit.demand import Demand, estimate, likeliest_cycles
from perishables._analysis.fit.held_out import HeldOut, hold_out
from perishables._analysis.fit.history import History, history_of, last_true, named, rounded
from perishables._analysis.fit.result import ENDED, Fit
from perishables._analysis.fit.stock import stock_for
from perishables._analysis.fit.timeline import timeline_of
from perishables._common.arrays import Array
from perishables._common.errors import InputError
from perishables._common.files import PathLike
from perishables._common.progress import Progress
from perishables._market.market import Market, require_horizon
from perishables._market.parameters import size_problem
from perishables._market.periods import Period
from perishables._market.readers.sales import read_sales, read_stock

_HALF_LIVES_OF_PRICES = 2
_NO_SLOPE = {
    "still": "the price never moved, or the series is too new",
    "promoted": "the price moved only with the promotions, so the two cannot be told apart",
    "unclear": "sales do not clearly fall as the price rises",
}


def fit(
    history: PathLike | pd.DataFrame,
    horizon: int,
    stock: PathLike | pd.DataFrame | None = None,
    *,
    coverage: float = 0.8,
    cycle: float | None = None,
    encoding: str | None = None,
    progress: bool = True,
) -> Fit:
    """Fit the demand (4) to past sales, and make a market of the periods that follow them.

    Args:
        history: A file or a DataFrame with the columns product, period, price and units, and
            perhaps segment, promotion and out_of_stock.
        horizon: T. The market covers the next T + 1 periods.
        stock: A file or a DataFrame with product, stock and perhaps segment. Without it, stock is
            assumed to be what would sell at current prices.
        coverage: The share of seasons whose total demand θ should cover.
        cycle: The number of periods after which sales repeat, or 0 for none. By default the
            dates tell it, or else the sales.
        encoding: The code page of the files, where the guess is wrong.
        progress: Show progress on standard error in a long run.

    Returns:
        A `Fit`, with the market and the evidence for each series.

    Raises:
        InputError: An argument cannot be used, or no series shows how sales depend on price.

    Example:
        >>> price = np.tile([2.0, 3.0, 2.5], 10)
        >>> sales = {"product": "Roses", "period": range(30), "price": price}
        >>> market = fit(pd.DataFrame(sales).assign(units=100 - 20 * price), horizon=3).market
        >>> market.periods, round(market.a[0, 0, 0]), round(market.beta[0, 0, 0])
        ((30, 31, 32, 33), 100, 20)
    """
    _require_options(horizon, coverage, cycle)
    with Progress("fit", progress) as shown:
        shown.state = "reading"
        sales = read_sales(history, encoding)
        on_hand = None if stock is None else read_stock(stock, encoding)
        timeline = timeline_of(sales)
        past, ended, notes = history_of(sales, timeline)
        products, segments = past.names.nunique()
        if too_large := size_problem(products, segments, horizon + 1):
            raise InputError(too_large)
        end = past.units.shape[1]
        shown.state = f"fitting {len(past.names):,} series"
        cycles = timeline.cycles if cycle is None else (cycle,) * (cycle > 0)
        cycles = likeliest_cycles(past) if cycles is None else cycles
        whole = past.continued(horizon + 1)
        season = np.broadcast_to(np.arange(end + horizon + 1) >= end, whole.units.shape)
        demand = estimate(whole, end, cycles, season)
        priced = demand.source != NONE
        unpriced = _why_unpriced(past, demand)
        if not priced.any():
            raise InputError(f"{sales.name} does not show how sales depend on price", unpriced)
        shown.state = "testing on held-out periods"
        held_out = hold_out(past, horizon + 1, cycles)

    a = _potential(past, demand, end)
    uncertainty = held_out.multiple(coverage, priced) * demand.spread
    series = _table(past, demand, held_out).assign(
        theta=np.where(priced, uncertainty / a.sum(axis=1).clip(min=1e-300), np.nan).clip(max=1),
        expected_units=np.where(priced, demand.expected[:, end:].sum(axis=1), np.nan),
    )
    series = pd.concat([series, ended.assign(slope=ENDED)], ignore_index=True)
    series["stock"], pooled = series["expected_units"], False
    if on_hand is None:
        notes.append(
            "stock is an assumption: what would sell at current prices, which leaves a plan little "
            "to gain. Replace it with yours, in the sheet Market or with --stock."
        )
    else:
        series["stock"], pooled, said = stock_for(on_hand, series, series["stock"].to_numpy())
        notes += said
    if len(ended):
        notes.append(f"Not in the market, as their sales have ended: {named(ended)}.")
    given = dict(zip(timeline.places.tolist(), sales.periods, strict=True))
    labels = [given.get(at, timeline.label(at)) for at in range(1 - end, horizon + 2)]
    return Fit(
        market=_market(series, a, labels[end:], pooled),
        series=series,
        history=_fitted_rows(past, demand, held_out, labels[:end]),
        coverage=coverage,
        cycles=seen_often_enough(cycles, end),
        windows=(held_out.windows, held_out.length),
        warnings=tuple(unpriced),
        notes=(*sales.notes, *notes),
        sources=(sales.source, on_hand.source if on_hand else None),
    )


def _require_options(horizon: Any, coverage: Any, cycle: Any) -> None:
    require_horizon(horizon)
    if not (isinstance(coverage, Real) and 0 < float(coverage) < 1):
        raise InputError(f"coverage is {coverage!r}. Give a share between 0 and 1, such as 0.8.")
    if not (cycle in (None, 0) or (isinstance(cycle, Real) and 2 <= float(cycle) < np.inf)):
        raise InputError(f"cycle is {cycle!r}. Give 2 or more periods, such as 52, or 0 for none.")


def _why_unpriced(past: History, demand: Demand) -> list[str]:
    prices = pd.DataFrame(past.price).where(past.seen)
    moved = (prices.max(axis=1) > 1.0001 * prices.min(axis=1)).to_numpy()
    cause = np.where(moved & past.promoted.any(axis=1), "promoted", "still")
    cause = np.where(np.isfinite(demand.elasticity.error), "unclear", cause)
    return [
        f"Cannot price {named(past.names[which])}: {why}, and like series do not settle it."
        for name, why in _NO_SLOPE.items()
        if (which := (demand.source == NONE) & (cause == name)).any()
    ]


def _potential(past: History, demand: Demand, end: int) -> Array:
    """The a at which (4) gives the expected sales at current prices."""
    price = past.current_price
    pull = pd.Series(demand.gamma * price)
    others = (pull.groupby(past.names["segment"].to_numpy()).transform("sum") - pull).to_numpy()
    return (demand.expected[:, end:] + (demand.beta * price - others)[:, None]).clip(min=0)


def _table(past: History, demand: Demand, held_out: HeldOut) -> pd.DataFrame:
    slopes, priced = demand.elasticity, demand.source != NONE
    value = np.where(np.isfinite(slopes.error), -slopes.value, np.nan)
    tested = ~np.isnan(held_out.forecast)
    sold = past.units.sum(axis=1, where=tested)

    def share(errors: Array) -> Array:
        return errors.sum(axis=1, where=tested) / np.where(sold > 0, sold, np.nan)

    since = last_true(past.regular) - _HALF_LIVES_OF_PRICES * past.half_life
    lately = past.seen & (np.arange(past.units.shape[1]) > since[:, None])
    return past.names.assign(
        slope=demand.source,
        elasticity=value,
        elasticity_low=value - slopes.margin,
        elasticity_high=value + slopes.margin,
        error=share(np.abs(held_out.forecast - past.units)),
        recent_mean_error=share(np.abs(held_out.recent_mean - past.units)),
        bias=share(held_out.forecast - past.units),
        held_out_units=sold,
        periods=past.seen.sum(axis=1),
        mean_price=demand.mean_price,
        mean_units=demand.mean_units,
        current_price=past.current_price,
        min_price=past.price.min(axis=1, where=lately, initial=np.inf),
        max_price=past.price.max(axis=1, where=lately, initial=0),
        beta=np.where(priced, demand.beta, np.nan),
        gamma=np.where(priced, demand.gamma, np.nan),
    )


def _market(series: pd.DataFrame, a: Array, periods: Sequence[Period], pooled: bool) -> Market:
    sold = series[series["beta"].notna()]
    (j, products), (s, segments) = (pd.factorize(sold[key]) for key in ("product", "segment"))

    def spread_out(values: Any, blank: float = np.nan) -> Any:
        array = np.full((len(products), len(segments), *np.shape(values)[1:]), blank)
        array[j, s] = values
        return array

    # The last digits of an estimate mean nothing, and crowd the sheet.
    digits = {"beta": 6, "gamma": 6, "theta": 4, "stock": 9, "min_price": 12, "max_price": 12}
    return Market(
        products,
        segments,
        len(periods) - 1,
        periods=periods,
        settings={"sell_out": True, "price_order": False}
        | ({"pooled_stock": True} if pooled else {}),
        a=spread_out(rounded(a[sold.index], 7)),
        on_sale=spread_out(np.ones(len(sold)), 0),
        **{name: spread_out(rounded(sold[name], each)) for name, each in digits.items()},
    )


def _fitted_rows(
    past: History, demand: Demand, held_out: HeldOut, labels: Sequence[Period]
) -> pd.DataFrame:
    series, periods = at = np.nonzero(past.seen)
    return (
        past.names.iloc[series]
        .reset_index(drop=True)
        .assign(
            period=pd.Series(labels).to_numpy()[periods],
            price=past.price[at],
            promotion=past.promoted[at],
            units=past.units[at],
            fitted=demand.expected[at],
            held_out=held_out.forecast[at],
        )
    )
