"""Figure 1 as native charts."""

from collections.abc import Mapping

from perishables.reporting import Cell, Series, Sheet
from weaver_moon._figure import LOOKS, curves
from weaver_moon._study import Study
from weaver_moon._tables import Table
from weaver_moon._verdicts import NO_PLAN
from weaver_moon._workbook.styles import LABEL

_VALUE = {"num_format": "#,##0", "align": "right"}


def figure_sheet(sheet: Sheet, study: Study, panels: Mapping[str, Table]) -> None:
    sheet.heading("Figure 1. Revenue with a trend in demand")
    sheet.text(
        f"A cross on the axis marks a problem with {NO_PLAN}. The charts are below the data."
    )
    for down, (title, table) in enumerate(panels.items()):
        sides = curves(study, table)
        lines = [values for side in sides.values() for values in side.values()]
        sheet.heading(title)
        sheet.header(
            "", *(Cell(side, span=len(each)) for side, each in sides.items()), Cell("marks", span=3)
        )
        head = sheet.row
        marks = [f"{name.partition(',')[0]}: no plan" for name in table.columns]
        sheet.header("k", *[*table.columns] * len(sides), *marks)
        for k, *values in zip(table.rows, *lines, strict=True):
            missing = [0 if value is None else None for value in values[-len(marks) :]]
            sheet.cells(Cell(k, LABEL), *(Cell(value, _VALUE) for value in values), *missing)
        for across, (side, each) in enumerate(sides.items()):
            series = []
            for place, (values, (colour, _, dashes)) in enumerate(
                zip(each.values(), LOOKS, strict=True)
            ):
                line = {
                    "color": colour,
                    "width": 2,
                    "dash_type": "solid" if dashes == "-" else "dash",
                }
                dot = {"type": "circle", "fill": {"color": colour}, "border": {"color": colour}}
                column = 1 + across * len(each) + place
                series.append(
                    _series(sheet, [*each][place], head, column, {"line": line, "marker": dot})
                )
                if None in values:
                    cross = dot | {"type": "x", "size": 18 - 4 * place, "fill": {"none": True}}
                    style = {"line": {"none": True, "color": colour}, "marker": cross}
                    series.append(_series(sheet, marks[place], head, column + len(each), style))
            sheet.chart(f"{title}: {side}", "k", "revenue", series, (down, across))


def _series(sheet: Sheet, name: str, head: int, column: int, style: Mapping[str, object]) -> Series:
    """The column under the header row `head`, down to the sheet's last row."""
    first, last = head + 1, sheet.row - 1
    return Series(
        name=name,
        x=(sheet.name, first, 0, last, 0),
        y=(sheet.name, first, column, last, column),
        style=style,
    )
