"""The workbook of one solve."""

from pathlib import Path

import pandas as pd

import perishables
from perishables._common.files import PathLike, require_suffix, write_whole
from perishables._common.wording import counted
from perishables._market.market import Market
from perishables._planning.result import Result
from perishables._report.text import (
    gap_text,
    grouped_conflict,
    in_force,
    revenue_label,
    series_names,
    totals,
)
from perishables._report.workbooks.book import Book, Cell, Series, Sheet
from perishables._report.workbooks.market_sheet import add_market_sheet

_SHEET_ROWS = 1_000_000  # Excel holds 1,048,576
_LONGEST_AUDIT = 5_000  # rows; a longer one takes seconds to write
_LINES_IN_ONE_CHART, _CHARTED_PRODUCTS = 6, 12
_BOLD = {"bold": True}


def write_result(result: Result, path: PathLike, full_audit: bool = False) -> None:
    require_suffix(path, ".xlsx")
    book = Book()
    abridged = not full_audit and len(result._audit or ()) > _LONGEST_AUDIT
    _summary(book.sheet("Summary"), result, abridged)
    if len(result.plan):
        book.sheet("Plan").table(result.plan.dropna(axis="columns", how="all"))
        _charts(book.sheet("Charts"), result.market)
        audit = result._audit(binding_only=True) if abridged else result.audit
        for number, start in enumerate(range(0, len(audit), _SHEET_ROWS), start=1):
            sheet = book.sheet(f"Audit {number}" if start else "Audit")
            sheet.table(audit[start : start + _SHEET_ROWS])
    if len(result.conflict):
        book.sheet("Conflict").table(result.conflict)
    add_market_sheet(book, result.market)
    write_whole({Path(path): book.to_bytes()}, [result.market.source])


def add_notes(sheet: Sheet, market: Market, *notes: str) -> None:
    sheet.heading("Notes")
    origin = f" from {market.source.name}" if market.source else ""
    sheet.text(*market.notes, *notes, f"Written by perishables {perishables.__version__}{origin}.")


def _summary(sheet: Sheet, result: Result, abridged: bool) -> None:
    sheet.heading(f"{result.policy.capitalize()} pricing: {_headline(result)}")
    sheet.text(result.message, *(f"Warning: {warning}" for warning in result.warnings))
    sheet.row += 1
    facts: dict[str, object] = {"Status": result.status}
    if result.revenue is not None:
        facts[revenue_label(result.policy)] = result.revenue
        if result.policy == "ex-post":
            facts["Refunds, already taken off"] = result.refunds
        if result.objective != result.revenue:
            facts["Objective"] = result.objective
        facts["No plan earns more than"] = "not proven" if result.bound is None else result.bound
        if result.gap is not None:
            facts["Gap"] = Cell(result.gap, {"num_format": "0.0000%"})
            if result.gap == float("inf"):
                facts["Gap"] = gap_text(result)
    if chosen := in_force(result):
        facts["In force"] = chosen
    for label, value in (facts | {"Reading": str(result.reading), "Engine": result.engine}).items():
        sheet.cells(Cell(label, _BOLD), Cell(value, span=3) if isinstance(value, str) else value)
    notes = []
    if len(result.plan):
        _table_under(sheet, "By product and segment", totals(result))
        notes = [
            *([f"The bound. {result.bound_source}"] if result.bound_source else []),
            "Plan: stock is what is left at the end of each period, at the demand that revenue is "
            "stated for. stock_if_high, where shown, is what is left at the highest demand.",
            "Audit: both sides of every equation at every index. A marginal is the change in "
            "the objective for each unit added to the right side.",
        ]
        if abridged:
            notes.append(
                f"All {counted(len(result._audit), 'row')} of the audit were checked. The sheet "
                "shows those that bind; --full-audit writes them all."
            )
    if len(result.binding):
        _table_under(sheet, "Rules that bind, and what easing each by 1 would earn", result.binding)
    if len(result.extra_stock):
        _table_under(sheet, "The least extra stock that gives a plan", result.extra_stock)
    if len(result.conflict):
        _table_under(sheet, "Equations that cannot hold together", grouped_conflict(result))
    add_notes(sheet, result.market, *notes)


def _headline(result: Result) -> str:
    return {
        "optimal": "an optimal plan",
        "feasible": "a plan that is not proven optimal",
        "infeasible": "no feasible plan",
        "unbounded": "revenue has no limit",
    }[result.status]


def _table_under(sheet: Sheet, heading: str, table: pd.DataFrame) -> None:
    sheet.heading(heading)
    sheet.table(table)


def _charts(sheet: Sheet, market: Market) -> None:
    products, segments, periods = market.shape
    sheet.heading("Price and stock by period")
    if products > _CHARTED_PRODUCTS:
        sheet.text(f"The first {_CHARTED_PRODUCTS} products. The sheet Plan has them all.")
    groups = [range(j * segments, (j + 1) * segments) for j in range(products)]
    if products * segments <= _LINES_IN_ONE_CHART:
        groups = [range(products * segments)]
    names = series_names(market)
    marker = {"marker": {"type": "circle"}} if periods == 1 else {}
    for down, group in enumerate(groups[:_CHARTED_PRODUCTS]):
        rows = [(names[line], 1 + line * periods, (line + 1) * periods) for line in group]
        for across, (title, unit, column) in enumerate(
            [("Price", "price", 3), ("Stock", "units", 5)]
        ):
            series = [
                Series(
                    name=name,
                    x=("Plan", first, 2, last, 2),
                    y=("Plan", first, column, last, column),
                    style=marker,
                )
                for name, first, last in rows
            ]
            sheet.chart(title, "period", unit, series, (down, across))
