"""Turns the description of a workbook into .xlsx, with widths and heights that fit."""

import io
import math
import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import pandas as pd
import xlsxwriter

from perishables._report.workbooks.sheet import Cell, Chart, Paragraph, Sheet, Style, Table

_WIDEST, _NARROWEST, _PARAGRAPH_WIDTH = 50, 9, 105  # characters
_PAGE_WIDTH = 160
_PADDING = 3
_TEXT = {"align": "left", "indent": 1}  # clear of a number on its left
_NUMBER = float, int, Real  # the first two are quick to test for
_LINE_HEIGHT = 15  # points
_CHART_SIZE = 620, 380  # pixels
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444", "#8C6D31")


def render(sheets: Sequence[Sheet]) -> bytes:
    output = io.BytesIO()
    book, formats = xlsxwriter.Workbook(output, {"in_memory": True}), dict[object, Any]()
    for sheet in sheets:
        _SheetWriter(book, formats, sheet).write()
    names = "/".join(sheet.name for sheet in sheets)
    book.set_custom_property("perishables sheets", names[:255])  # read_market passes over these
    book.close()
    return output.getvalue()


def number_format(largest: float) -> str:
    if largest == 0 or 1 <= largest < 1e13:
        return "#,##0.00"
    if 1e-5 <= largest < 1:
        return "0." + "0" * (2 - math.floor(math.log10(largest)))
    return "0.000E+00"


class _SheetWriter:
    def __init__(self, book: Any, formats: dict[object, Any], sheet: Sheet) -> None:
        self.book, self.formats, self.sheet = book, formats, sheet
        self.out = book.add_worksheet(sheet.name)
        self.widths: dict[int, float] = defaultdict(lambda: _NARROWEST)
        self.lines: dict[int, float] = {}

    def write(self) -> None:
        out, sheet = self.out, self.sheet
        for item in sheet._items.values():
            self._measure(item)
        for column, width in self.widths.items():
            out.set_column(column, column, width)
        for row, item in sheet._items.items():
            if isinstance(item, Paragraph):
                self._paragraph(row, item)
            elif isinstance(item, Table):
                self._table(row, item)
            else:
                column = 0
                for cell in item:
                    self._cell(row, column, cell)
                    column += cell.span
        for chart in sheet._charts:
            self._chart(chart)
        if any(sheet._frozen):
            out.freeze_panes(*sheet._frozen)
        if sheet._filtered:
            out.autofilter(*sheet._filtered)
        else:
            out.hide_gridlines(2)
        out.set_landscape()
        # A long season goes on several pages, where one would be too small to read.
        pages = math.ceil(sum(self.widths.values()) / _PAGE_WIDTH) if sheet._repeated else 1
        out.fit_to_pages(pages, 0)
        if sheet._repeated:
            out.repeat_rows(sheet._repeated[0])
            out.repeat_columns(0, sheet._repeated[1] - 1)

    def _format(self, style: Style) -> Any:
        key = tuple(sorted(style.items()))
        if key not in self.formats:
            self.formats[key] = self.book.add_format({"valign": "top", **style})
        return self.formats[key]

    def _measure(self, item: Paragraph | Table | list[Cell]) -> None:
        if isinstance(item, Table):
            for column, (name, values) in enumerate(item.frame.items()):
                if pd.api.types.is_numeric_dtype(values):
                    largest = values.abs().max()
                    shown = [_in_column(item, name, -largest)]
                else:
                    shown = [_in_column(item, name, each) for each in _distinct(values)]
                self._widen(column, max(map(_width, shown), default=0))
        elif isinstance(item, list):
            column = 0
            for cell in item:
                if cell.span == 1:
                    self._widen(column, _width(cell))
                column += cell.span

    def _widen(self, column: int, width: int) -> None:
        needed = width + _PADDING + bool(self.sheet._filtered)
        self.widths[column] = min(_WIDEST, max(self.widths[column], needed))

    def _paragraph(self, row: int, paragraph: Paragraph) -> None:
        span, width = 0, 0.0
        while width < _PARAGRAPH_WIDTH:
            span, width = span + 1, width + self.widths[span]
        scale = paragraph.style.get("font_size", 11) / 11
        lines = len(textwrap.wrap(paragraph.text, int(width / scale**2))) or 1
        self._heighten(row, lines * scale)
        style = {**paragraph.style, "text_wrap": True, "align": "left"}
        self._cell(row, 0, Cell(paragraph.text, style, span=span))

    def _heighten(self, row: int, lines: float) -> None:
        """Not every program fits a row to its wrapped text, and none does for merged cells."""
        self.lines[row] = max(self.lines.get(row, 1), lines)
        self.out.set_row(row, min(409, self.lines[row] * _LINE_HEIGHT + 3))

    def _table(self, first_row: int, table: Table) -> None:
        writers, frame = [], table.frame
        for name, values in frame.items():
            if values.dtype.kind in "iuf" and not values.abs().eq(math.inf).any():
                style = _in_column(table, name, values.abs().max()).style
                writers.append((self.out.write_number, self._format(style)))
            elif all(map(_is_plain_text, _distinct(values))):
                writers.append((self.out.write_string, self._format(_TEXT)))
            else:
                writers.append((partial(self._mixed, table, name), None))
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        for row, cells in enumerate(rows, start=first_row):
            for column, value in enumerate(cells):
                if value is not None:
                    write, style = writers[column]
                    write(row, column, value, style)

    def _mixed(self, table: Table, name: str, row: int, column: int, value: Any, _: None) -> None:
        self._cell(row, column, _in_column(table, name, value))

    def _cell(self, row: int, column: int, cell: Cell) -> None:
        out, value, style = self.out, cell.value, dict(_styled(cell))
        if isinstance(value, str) and "align" not in style:
            style = _TEXT | style
            if cell.span == 1 and _width(cell) > _WIDEST - _PADDING:
                style["text_wrap"] = True
                self._heighten(row, len(textwrap.wrap(value, _WIDEST - _PADDING)))
        if cell.link:
            style |= {"font_color": "#0563C1", "underline": 1}
        look = self._format(style)
        if cell.span > 1:
            out.merge_range(row, column, row, column + cell.span - 1, "", look)
        if cell.formula:
            out.write_formula(row, column, cell.formula, look, value)
        elif cell.link:
            out.write_url(row, column, f"internal:{cell.link}", look, value)
        elif isinstance(value, _NUMBER) and math.isfinite(value):
            out.write_number(row, column, value, look)
        elif pd.isna(value) or value == "":
            out.write_blank(row, column, None, look)
        elif (text := str(value)).startswith("<r>"):  # XlsxWriter would take it for its own XML
            out.write_rich_string(row, column, text[:1], self._format({}), text[1:], look)
        else:
            out.write_string(row, column, text, look)

    def _chart(self, chart: Chart) -> None:
        drawn = self.book.add_chart({"type": chart.kind})
        for number, series in enumerate(chart.series):
            line = {"color": _COLOURS[number % len(_COLOURS)], "width": 2}
            if number % 2:  # equal prices are common, and one line would hide the other
                line["dash_type"] = "dash"
            data = {"categories": list(series.x), "values": list(series.y)}
            style = {"line": line, **series.style}
            if "marker" in style:
                colour = {"color": line["color"]}
                style["marker"] = {"fill": colour, "border": colour, **style["marker"]}
            drawn.add_series({"name": _literal(series.name), **data, **style})
        drawn.set_title({"name": _literal(chart.title), "name_font": {"size": 12}})
        grid = {"visible": True, "line": {"color": "#E3E3E3"}}
        drawn.set_x_axis({"name": chart.x_title, "num_format": "General", "label_position": "low"})
        drawn.set_y_axis({"name": chart.y_title, "num_format": "General", "major_gridlines": grid})
        drawn.set_legend({"position": "bottom"})
        width, height = _CHART_SIZE
        drawn.set_size({"width": width, "height": height})
        offsets = {"y_offset": chart.at[0] * (height + 10), "x_offset": chart.at[1] * (width + 10)}
        self.out.insert_chart(chart.row or self.sheet.row + 1, 0, drawn, offsets)


def _literal(label: str) -> str:
    """XlsxWriter takes a chart's label for a reference if it has the form of one."""
    return label.replace("!", "!\u200b")


def _distinct(values: pd.Series) -> list[Any]:
    try:
        return list(values.dropna().unique())
    except TypeError:  # Cells, which cannot be hashed
        return list(values.dropna())


def _is_plain_text(value: Any) -> bool:
    """Text that fits on one line and needs none of Excel's own escapes."""
    fits = isinstance(value, str) and 0 < len(value) <= _WIDEST - _PADDING
    return fits and value.isprintable() and not re.search(r"^<r>|^ | $|_x[0-9a-fA-F]{4}_", value)


def _in_column(table: Table, name: str, value: Any) -> Cell:
    if isinstance(value, Cell):
        return value
    chosen = {"num_format": table.formats[name]} if name in table.formats else {}
    return Cell(value, _styled(Cell(value, chosen)))


def _styled(cell: Cell) -> Style:
    value = cell.value
    if not isinstance(value, _NUMBER) or "num_format" in cell.style:
        return cell.style
    fitting = "0" if isinstance(value, Integral) else number_format(abs(float(value)))
    return {**cell.style, "num_format": fitting}


def _width(cell: Cell) -> int:
    value = cell.value
    if not isinstance(value, _NUMBER):
        return 0 if pd.isna(value) else len(str(value))
    shape = _styled(cell)["num_format"].split(";")[0]
    if "E" in shape or shape == "General" or not math.isfinite(value):
        return 11
    return len(f"{value * (100 if '%' in shape else 1):,.0f}") + len(shape.partition(".")[2]) + 1
