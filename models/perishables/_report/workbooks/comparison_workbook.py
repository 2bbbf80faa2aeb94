"""The workbook of a comparison."""

from pathlib import Path

import pandas as pd

from perishables._analysis.comparison import Comparison
from perishables._common.files import PathLike, require_suffix, write_whole
from perishables._common.options import POLICIES
from perishables._report.comparison_text import (
    BREAK_EVEN_HEADING,
    MEASURES,
    assumptions,
    findings,
)
from perishables._report.text import series_names
from perishables._report.workbooks.book import Book, Cell, Series, Sheet
from perishables._report.workbooks.market_sheet import add_market_sheet
from perishables._report.workbooks.result_workbook import add_notes

_DEMANDS = {"low": "low", "nominal": "nominal", "high": "high", "draws": "mean of the draws"}
_CHARTED = 6


def write_comparison(comparison: Comparison, path: PathLike) -> None:
    require_suffix(path, ".xlsx")
    book = Book()
    sheet = book.sheet("Summary")
    sheet.heading("Four policies on the same demand")
    sheet.text(*findings(comparison))
    sheet.heading(BREAK_EVEN_HEADING)
    sheet.text(*comparison.break_even["message"])
    for measure, heading in MEASURES.items():
        sheet.heading(heading)
        _side_by_side(sheet, comparison, measure)
    add_notes(sheet, comparison.market, *assumptions(comparison))
    plans = {policy: each.plan for policy, each in comparison.results.items() if len(each.plan)}
    if plans:
        book.sheet("Outcomes").table(comparison.outcomes, {"run_out_chance": "0.0%"})
        keys = next(iter(plans.values()))[["product", "segment", "period"]]
        book.sheet("Prices").table(
            keys.assign(**{name: each["price"] for name, each in plans.items()})
        )
        _charts(book.sheet("Charts"), comparison, list(plans))
        book.sheet("Plans").table(pd.concat(plans, names=["policy"]).reset_index("policy"))
    add_market_sheet(book, comparison.market)
    write_whole({Path(path): book.to_bytes()}, [comparison.market.source])


def _side_by_side(sheet: Sheet, comparison: Comparison, measure: str) -> None:
    values = comparison.outcomes.set_index(["demand", "policy"])[measure].astype(float)
    style = {"num_format": "0.0%"} if measure == "run_out_chance" else {}
    status = comparison.policies.set_index("policy")["status"].replace(
        "infeasible", "no feasible plan"
    )
    sheet.header("demand", *POLICIES)
    for demand, label in _DEMANDS.items():
        cells = [
            Cell(values[demand, policy] * (values[demand, policy] > 1e-7 * values.max()), style)
            if (demand, policy) in values
            else Cell(status[policy], {"align": "right"})
            for policy in POLICIES
        ]
        sheet.cells(label, *cells)


def _charts(sheet: Sheet, comparison: Comparison, policies: list[str]) -> None:
    products, segments, periods = comparison.market.shape
    sheet.heading("Prices under each policy")
    if products * segments > _CHARTED:
        sheet.text(f"The first {_CHARTED} of {products * segments}. The sheet Prices has them all.")
    for line, title in enumerate(series_names(comparison.market)[:_CHARTED]):
        first, last = 1 + line * periods, (line + 1) * periods
        series = [
            Series(policy, ("Prices", first, 2, last, 2), ("Prices", first, column, last, column))
            for column, policy in enumerate(policies, start=3)
        ]
        sheet.chart(title, "period", "price", series, divmod(line, 2))
