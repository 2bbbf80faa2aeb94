"""A result as paragraphs and small tables, for a terminal or a notebook."""

import html
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from perishables._analysis.comparison import Comparison
from perishables._common import options
from perishables._common.wording import figure, labelled_periods
from perishables._market.market import Market, labels_of
from perishables._planning.plans import by_cell
from perishables._planning.result import Result
from perishables._report.comparison_text import comparison_blocks

Block: TypeAlias = str | pd.DataFrame

_MOST_ROWS, _MOST_SERIES = 30, 6


def revenue_label(policy: str) -> str:
    return "Expected revenue" if policy == "risk-neutral" else "Revenue at the lowest demand"


def gap_text(result: Result) -> str:
    """A share of nothing has no meaning, so an objective of zero has its gap in money."""
    assert result.gap is not None and result.bound is not None
    return f"{result.gap:.4%}" if result.gap < np.inf else f"{figure(result.bound)} in money"


def in_force(result: Result) -> str:
    """The options that are not at their defaults, apart from those in the heading."""
    chosen = {k: v for k, v in result.options.items() if k not in ("policy", "reading")}
    return "; ".join(f"{k.replace('_', ' ')} {options.as_text(v)}" for k, v in chosen.items())


def result_blocks(result: Result) -> Iterator[Block]:
    yield f"{result.policy} ({result.reading}): {result.status}"
    if result.revenue is not None and result.objective is not None:
        line = f"{revenue_label(result.policy)}: {figure(result.revenue)}"
        if result.policy == "ex-post":
            line += f", after refunds of {figure(result.refunds)}"
        if result.objective != result.revenue:
            line += f". Objective: {figure(result.objective)}"
        if result.bound is not None:
            line += f". Bound: {figure(result.bound)} (gap {gap_text(result)})"
        yield f"{line}."
    if chosen := in_force(result):
        yield f"In force: {chosen}."
    yield result.message
    yield from (f"Warning: {warning}" for warning in result.warnings)
    if result.revenue is not None:
        yield totals(result)
        if len(result.stock_value) <= _MOST_SERIES:
            yield "Prices:"
            yield by_period(result, "price")
    if len(result.binding):
        yield "Rules that bind, and what easing each by 1 would earn:"
        yield result.binding.sort_values("cost", ascending=False)
    if len(result.conflict):
        yield "These equations cannot hold together:"
        yield grouped_conflict(result)
    yield from (f"Note: {note}" for note in result.market.notes)


def totals(result: Result) -> pd.DataFrame:
    """A row for each product and segment."""
    rows = len(result.stock_value)
    price, sales = (
        pd.DataFrame(by_cell(result.market, result.plan, name).reshape(rows, -1))
        for name in ("price", "sales")
    )
    return result.stock_value[["product", "segment"]].assign(
        **{
            "first price": price.bfill(axis=1).iloc[:, 0],
            "last price": price.ffill(axis=1).iloc[:, -1],
            "sold": sales.sum(axis=1),
            "unsold": result.unsold["units"],
            "one more unit earns": result.stock_value["value"],
        }
    )


def series_names(market: Market) -> list[str]:
    return [f"{product} / {segment}" for product in market.products for segment in market.segments]


def by_period(result: Result, column: str) -> pd.DataFrame:
    """A row for each period, and a column for each product and segment."""
    market, names = result.market, series_names(result.market)
    values = by_cell(market, result.plan, column).reshape(len(names), -1).T
    table = pd.DataFrame(values, labels_of(market)["period"], names)
    return table.rename_axis("period").reset_index()


def grouped_conflict(result: Result) -> pd.DataFrame:
    """A row for each equation, product and segment, with its periods in words."""
    keys, labels = ["equation", "product", "segment", "meaning"], result.market.periods
    groups = result.conflict.groupby(keys, sort=False, dropna=False)["period"]
    table = groups.apply(lambda at: labelled_periods(at.dropna(), labels)).reset_index(name="when")
    table["equation"] = [x if isinstance(x, str) else f"({x})" for x in table["equation"]]
    return table[[*keys[:3], "when", "meaning"]]


def as_text(answer: Result | Comparison) -> str:
    """For a terminal."""
    return text_of(_blocks(answer))


def as_html(answer: Result | Comparison) -> str:
    """For a notebook."""
    return html_of(_blocks(answer))


def text_of(blocks: Iterable[Block]) -> str:
    """Wrapped paragraphs and aligned tables."""
    return "\n".join(
        textwrap.fill(block, 100, break_on_hyphens=False)
        if isinstance(block, str)
        else f"\n{_aligned(block)}\n"
        for block in blocks
    ).rstrip()


def html_of(blocks: Iterable[Block]) -> str:
    """Paragraphs and tables, with all text escaped."""
    return "".join(
        f"<p>{html.escape(block)}</p>"
        if isinstance(block, str)
        else pd.DataFrame(_cells(block), columns=block.columns).to_html(index=False, border=0)
        for block in blocks
    )


def _blocks(answer: Result | Comparison) -> Iterator[Block]:
    return result_blocks(answer) if isinstance(answer, Result) else comparison_blocks(answer)


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [[_cell(value) for value in row] for row in table[:_MOST_ROWS].itertuples(index=False)]
    if len(table) > _MOST_ROWS:
        rows.append([f"… {len(table) - _MOST_ROWS:,} more", *[""] * (table.shape[1] - 1)])
    return rows


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return figure(value) if isinstance(value, float) else " ".join(str(value).split())


def _aligned(table: pd.DataFrame) -> str:
    rows: Sequence[Sequence[str]] = [list(map(_cell, table.columns)), *_cells(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [">" if pd.api.types.is_numeric_dtype(kind) else "<" for kind in table.dtypes]
    return "\n".join(
        "".join(
            f"  {cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        ).rstrip()
        for row in rows
    )
