"""Reads a market from a workbook, a CSV file or a DataFrame."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from perishables._common.errors import InputError
from perishables._common.wording import listed
from perishables._market.market import Market, require_horizon
from perishables._market.readers.assembly import Assembly
from perishables._market.readers.csv_file import read_csv
from perishables._market.readers.labels import meaning
from perishables._market.readers.layouts import find_records, likeness, stated_horizons
from perishables._market.readers.sheets import (
    HEAD_ROWS,
    MAX_CELLS,
    MAX_FILLED_ROWS,
    Sheet,
    is_filled,
    tidied,
    too_large,
)

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Horizons = list[tuple[str, Any]]


def read_market(
    source: str | os.PathLike[str] | pd.DataFrame, horizon: int | None = None
) -> Market:
    """Read the long form or the wide form. `horizon` is T, for a source without periods.

    Raises InputError with every problem found, each with its cell, cause and remedy.
    """
    if horizon is not None:
        require_horizon(horizon)
    path, elsewhere = None, Horizons()
    if isinstance(source, pd.DataFrame):
        sheet = _from_frame(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).resolve()
        sheet, elsewhere = _from_file(Path(source))
    else:
        raise InputError(f"Expected a path or a DataFrame, not a {type(source).__name__}.")
    if not likeness(sheet):
        raise _no_market(sheet.place)
    records, horizons = find_records(sheet), list(stated_horizons(sheet))
    if not (horizons or records.columns.keys() & {"period", "horizon"}):
        horizons = elsewhere
    return Assembly(sheet, records, horizons).market(horizon, path)


def _from_file(path: Path) -> tuple[Sheet, Horizons]:
    """Goes by the file's content, since its extension may be wrong."""
    try:
        with path.open("rb") as stream:
            opening = stream.read(4)
        if opening == _OLD_EXCEL:
            raise InputError(
                f"{path.name} is an old .xls workbook, or has a password. Save it as plain .xlsx."
            )
        return _from_workbook(path) if opening == _ZIP else (read_csv(path), [])
    except OSError as error:
        hint = " If it is open in Excel, close it." * isinstance(error, PermissionError)
        raise InputError(f"Cannot read {path}: {error.strerror}.{hint}") from None


def _from_workbook(path: Path) -> tuple[Sheet, Horizons]:
    from perishables._market.readers.xlsx_file import opened  # openpyxl is slow to import

    with opened(path) as book:
        heads = {title: book.sheet(title, HEAD_ROWS) for title in book.titles}
        ranks = {
            title: (title not in book.hidden, title.strip().casefold() == "market", count)
            for title, head in heads.items()
            if (count := likeness(head))
        }
        if not ranks:
            raise _no_market(path.name)
        title = max(ranks, key=lambda each: ranks[each])
        rivals = [
            each
            for each, rank in ranks.items()
            if each == title or (rank[:2] == ranks[title][:2] and _is_whole(heads[each]))
        ]
        if len(rivals) > 1:
            names = listed(f'"{each}"' for each in rivals)
            raise InputError(
                f'{path.name} is ambiguous: sheets {names} each hold a market. Name one "Market".'
            )
        sheet = heads[title] if len(heads[title].rows) < HEAD_ROWS else book.sheet(title)
    horizons = [
        (f'sheet "{other}" {address}', cell)
        for other, head in heads.items()
        if other not in ranks
        for address, cell in stated_horizons(head)
    ]
    return sheet, horizons


def _is_whole(sheet: Sheet) -> bool:
    return find_records(sheet).columns.keys() >= {"product", "segment", "a", "beta"}


def _from_frame(frame: pd.DataFrame) -> Sheet:
    if len(frame) > MAX_FILLED_ROWS or frame.size > MAX_CELLS:
        raise too_large("The DataFrame")
    index = frame.index
    if frame.columns.nlevels > 1 or any(meaning(name) for name in index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = [
        list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)
    ]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [[tidied(cell) for cell in row] for row in headers + cells]
    numbers = [number for number, row in enumerate(rows) if is_filled(row)]

    def label(number: int, column: int) -> str:
        row = f"row {index[number - len(headers)]}" if number >= len(headers) else "header"
        return f"{row}, column {frame.columns[column]}:"

    return Sheet("The DataFrame", numbers, [rows[number] for number in numbers], label)


def _no_market(place: str) -> InputError:
    return InputError(
        f"{place} holds no market: no row has the headers product, segment, a, beta and stock, and "
        "no column has the labels of Table 2. `perishables template FILE.xlsx` writes an example."
    )
