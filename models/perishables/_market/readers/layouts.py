"""Finds the market on a sheet, in the long form or the wide form of Table 2."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from perishables._common.wording import listed
from perishables._market.parameters import PAPER
from perishables._market.readers.labels import is_exact, meaning
from perishables._market.readers.numbers import looks_numeric
from perishables._market.readers.sheets import HEAD_ROWS, Sheet

KEYS = ("product", "segment", "period")
_HORIZON_IN_TEXT = re.compile(r"(?<!\w)(?:T|(?i:horizon))\s*[=:]\s*(\d+)(?![\d…]|[.,]\s?[\d.])")


@dataclass
class Records:
    """A list of cells for each column of the long form, with a way to each cell's address."""

    columns: dict[str, list[Any]]
    address: Callable[[str, int], str]
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def likeness(sheet: Sheet) -> int:
    """How many of a market's labels the sheet has in one row or one column; 0 if too few."""
    return max(_long_header(sheet)[0], _wide_labels(sheet)[0])


def find_records(sheet: Sheet) -> Records:
    (across, header), (down, column) = _long_header(sheet), _wide_labels(sheet)
    return _long_form(sheet, header) if across >= down else _wide_form(sheet, column)


def stated_horizons(sheet: Sheet) -> Iterator[tuple[str, Any]]:
    """The address and content of each "T = 10", and of each cell beside or below a "T"."""
    header = _long_header(sheet)
    table = (
        {c for c, cell in enumerate(sheet.rows[header[1]]) if meaning(cell)} if header[0] else ()
    )
    for r, row in enumerate(sheet.rows[:HEAD_ROWS]):
        for c, cell in enumerate(row):
            if not isinstance(cell, str) or (r >= header[1] and c in table and header[0]):
                continue
            if found := _HORIZON_IN_TEXT.search(cell):
                yield sheet.address(r, c), found[1]
            elif _names_horizon(cell):
                near = [(r, c + 1), *[(r + 1, c)] * (r + 1 < len(sheet.rows))]
                at = next((at for at in near if looks_numeric(sheet.cell(*at))), near[0])
                yield sheet.address(*at), sheet.cell(*at)


def _names_horizon(cell: Any) -> bool:
    return meaning(cell) == "horizon" or (
        meaning(cell) == "period" and bool(re.match(r"[Tt]\b", cell))
    )


def _long_header(sheet: Sheet) -> tuple[int, int]:
    """The number of labels in the best header row, and that row."""
    best = 0, 0
    for r, row in enumerate(sheet.rows[:HEAD_ROWS]):
        names = set(map(meaning, row)) - {None}
        if len(names) > max(best[0], 2) and names & set(PAPER):
            best = len(names), r
    return best


def _wide_labels(sheet: Sheet) -> tuple[int, int]:
    """The number of parameters that label rows of numbers in the best column, and that column."""
    found: dict[int, set[str]] = {}
    for row in sheet.rows[:HEAD_ROWS]:
        for c, cell in enumerate(row[:20]):
            if (name := meaning(cell)) in PAPER and any(map(looks_numeric, row[c + 1 :])):
                found.setdefault(c, set()).add(name)
    column = max(found, key=lambda c: len(found[c]), default=0)
    count = len(found.get(column, ()))
    return (count if count > 1 else 0), column


def _long_form(sheet: Sheet, header: int) -> Records:
    labels = sheet.rows[header]
    body = [r for r in range(header + 1, len(sheet.rows)) if sheet.rows[r] != labels]
    where: dict[str, int] = {}
    problems, notes = [], []
    for name in (*KEYS, "horizon", *PAPER):
        found = [c for c, cell in enumerate(labels) if meaning(cell) == name]
        found = [c for c in found if is_exact(labels[c], name)] or found
        if len(found) > 1:  # a merged header stands over a blank column, or over equal cells
            contents = {tuple(sheet.cell(r, c) for r in body): c for c in reversed(found)}
            found = sorted(c for cells, c in contents.items() if set(cells) != {None}) or found[:1]
        if len(found) > 1:
            problems.append(
                f"{sheet.address(header, found[1])}  {name} has a second column; the first is at "
                f"{sheet.address(header, found[0])}. Remove or rename one."
            )
        if found:
            where[name] = found[0]
    unused = [str(cell) for c, cell in enumerate(labels) if cell and c not in where.values()]
    if unused := [label for label in unused if not meaning(label) and not looks_numeric(label)]:
        notes.append(f"Columns that were not read: {listed(unused)}.")
    body, skipped = _without_remarks(sheet, body, where)
    if skipped:
        rows = listed(str(sheet.numbers[r]) for r in skipped)
        notes.append(f"Rows that were passed over as remarks or totals: {rows}.")
    problems += [
        f"{sheet.address(r, len(labels))}  The row has more cells than the header. If a number has "
        "a comma in it, use a point or put it in quotes."
        for r in body
        if sheet.separator == "," and looks_numeric(sheet.cell(r, len(labels)))
    ]
    columns = {name: [sheet.cell(r, c) for r in body] for name, c in where.items()}
    if "period" in where and labels[where["period"]] == "T":
        stated = set(columns["period"]) - {None}
        if len(stated) == 1 and "horizon" not in where:  # the horizon, not the period
            columns["horizon"], where["horizon"] = columns.pop("period"), where["period"]
    return Records(columns, lambda name, i: sheet.address(body[i], where[name]), notes, problems)


def _without_remarks(
    sheet: Sheet, body: list[int], where: dict[str, int]
) -> tuple[list[int], list[int]]:
    """The rows of data, and those that say something else in the table's columns."""
    used = [c for name, c in where.items() if name != "horizon"]
    product, segment = where.get("product", used[0]), where.get("segment", used[0])
    kept, skipped = [], []
    for r in body:
        first, second = sheet.cell(r, product), sheet.cell(r, segment)
        cells = [cell for c in used if (cell := sheet.cell(r, c)) is not None]
        lone_text = len(cells) > 0 and isinstance(cells[0], str) and len(set(cells)) == 1
        is_total = second is None and str(first).casefold() in ("total", "totals", "sum")
        if is_total or (lone_text and not looks_numeric(cells[0])):
            skipped.append(r)
        elif cells and not (len(cells) == 2 and _names_horizon(cells[0])):
            kept.append(r)
    return kept, skipped


def _wide_form(sheet: Sheet, label_column: int) -> Records:
    where: dict[str, int] = {}
    problems = []
    for r in range(len(sheet.rows)):
        name = meaning(sheet.cell(r, label_column))
        if name in where:
            problems.append(
                f"{sheet.address(r, label_column)}  {name} has a second row; the first is at "
                f"{sheet.address(where[name], label_column)}. Remove one."
            )
        elif name in PAPER:
            where[name] = r
    first, rows = min(where.values()), list(where.values())
    if first < 2:
        problems.append("The wide form needs a row of products, then one of segments, above it.")
        return Records({}, lambda name, i: "", problems=problems)
    where |= {"product": first - 2, "segment": first - 1}
    width = max(len(sheet.rows[r]) for r in where.values())
    counts = {
        c: sum(looks_numeric(sheet.cell(r, c)) for r in rows)
        for c in range(label_column + 1, width)
    }
    segments = {sheet.cell(first - 1, c) for c, count in counts.items() if count > 1} - {None}
    data = [c for c, count in counts.items() if count > 1 or sheet.cell(first - 1, c) in segments]
    columns = {name: [sheet.cell(r, c) for c in data] for name, r in where.items()}
    products = columns["product"]
    for i in range(1, len(products)):  # a product's name stands over its first segment
        products[i] = products[i - 1] if products[i] is None else products[i]
    unread = [
        str(label)
        for r in range(first, len(sheet.rows))
        if r not in rows
        and (label := sheet.cell(r, label_column))
        and not _names_horizon(label)
        and any(looks_numeric(sheet.cell(r, c)) for c in data)
    ]
    notes = [f"Rows that were not read: {listed(unread)}."] if unread else []
    return Records(columns, lambda name, i: sheet.address(where[name], data[i]), notes, problems)
