"""Reads a workbook as a stream, so that its size is known before it takes memory."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import openpyxl
from openpyxl.utils import range_boundaries
from python_calamine import CalamineWorkbook

from perishables._common.errors import InputError
from perishables._market.readers.sheets import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_FILLED_ROWS,
    Sheet,
    Unusable,
    is_filled,
    tidied,
    too_large,
)

MAX_UNPACKED_BYTES = 300_000_000
_MAX_OTHER_PART_BYTES = 40_000_000  # shared strings and styles are read whole
_LAST_ROW = 1_048_576
_FILLED_ROW = re.compile(rb"(?:v|is)></(?:\w+:)?c>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# An error value, a cell past column Z or row 299,999, or single quotes, which would hide either.
_NOT_PLAIN = re.compile(rb' t="e"| r="(?:[A-Z]{2}|[A-Z](?:[3-9]\d{5}|\d{7}))|=\'')
_LONG = 1000  # rows
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NOT_STORED = Unusable(
    "is a formula with no stored value",
    "Open the workbook in Excel and save it, or type the number.",
)


@dataclass
class _Survey:
    """What openpyxl's streaming mode does not tell about a sheet."""

    has_formulas: bool = False
    is_plain: bool = True  # no error values, and nothing far to the right or far down
    rows: int = 0
    merged: set[bytes] = field(default_factory=set)


class Workbook:
    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self._name, self._stream = path.name, stream
        with zipfile.ZipFile(stream) as archive:
            self._surveys = _survey(archive, path.name)
            # Programs that cannot calculate store 0 for each formula, and set this flag.
            self._uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
            self._has_codes = b'formatCode="00' in styles
        self._values = self._load(data_only=True)
        self.titles = [sheet.title for sheet in self._values.worksheets]
        self.hidden = {s.title for s in self._values.worksheets if s.sheet_state != "visible"}

    def sheet(self, title: str, most_rows: int | None = None) -> Sheet:
        source = self._values[title]
        survey = self._surveys.get(source._worksheet_path, _Survey())
        rows = _cells(source)
        if survey.has_formulas:
            formulas = _cells(self._load(data_only=False)[title])
            values = (list(map(self._stored, *pair)) for pair in zip(rows, formulas, strict=True))
        elif self._has_codes:
            values = (list(map(_value, row)) for row in rows)
        elif survey.is_plain and survey.rows > _LONG and most_rows is None:
            values = (list(map(tidied, row)) for row in self._read_at_once(title))
        else:
            values = (list(map(tidied, row)) for row in _cells(source, values_only=True))
        filled = (pair for pair in enumerate(values, start=1) if is_filled(pair[1]))
        by_number = dict(islice(filled, most_rows))
        for cells in survey.merged:
            _spread(by_number, *range_boundaries(cells.decode()))
        return Sheet(f'{self._name}, sheet "{title}"', list(by_number), list(by_number.values()))

    def _read_at_once(self, title: str) -> list[list[Any]]:
        """Ten times as quick, but it reads errors as blanks and holds the whole rectangle."""
        self._stream.seek(0)
        sheet = CalamineWorkbook.from_filelike(self._stream).get_sheet_by_name(title)
        return sheet.to_python(skip_empty_area=False)

    def _load(self, data_only: bool) -> Any:
        return openpyxl.load_workbook(
            self._stream, read_only=True, data_only=data_only, keep_links=False
        )

    def _stored(self, cell: Any, as_written: Any) -> Any:
        # A formula that gives "" is stored as text, and is a blank like any other.
        missing = cell.value is None and cell.data_type != "str"
        if as_written.data_type == "f" and (missing or (self._uncalculated and cell.value == 0)):
            return _NOT_STORED
        return _value(cell)


@contextmanager
def opened(path: Path) -> Iterator[Workbook]:
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield Workbook(path, stream)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # a damaged file surfaces as a zip, XML, key or type error
        raise InputError(
            f"{path.name} cannot be read as a workbook ({error}). Save it again as .xlsx."
        ) from error


def _survey(archive: zipfile.ZipFile, name: str) -> dict[str, _Survey]:
    parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
    sheets = [part for part in parts if "worksheets/" in part.filename]
    other = max((part.file_size for part in parts if part not in sheets), default=0)
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES or other > _MAX_OTHER_PART_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_UNPACKED_BYTES // 10**6} MB unpacked, or "
            f"{_MAX_OTHER_PART_BYTES // 10**6} MB of text. Copy the market to a new workbook."
        )
    surveys = {}
    for part in sheets:
        survey, cells, rest = _Survey(), 0, b""
        with archive.open(part) as xml:
            while chunk := xml.read(1 << 20):
                text = rest + chunk
                *whole, rest = text.split(b"row>")
                survey.rows += sum(1 for row in whole if _FILLED_ROW.search(row))
                cells += chunk.count(b"c>")
                if survey.rows > MAX_FILLED_ROWS or cells > MAX_CELLS or len(rest) > 1 << 23:
                    raise too_large(name)
                survey.has_formulas |= bool(_FORMULA.search(text))
                survey.is_plain &= not _NOT_PLAIN.search(text)
                survey.merged.update(_MERGED.findall(text))
        surveys[part.filename] = survey
    return surveys


def _cells(sheet: Any, values_only: bool = False) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs write a wrong size
    return (
        row[:MAX_COLUMNS] for row in islice(sheet.iter_rows(values_only=values_only), _LAST_ROW)
    )


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", shown := cell.number_format or ""):
        return f"{value:0{len(shown)}d}"  # a code such as 007
    return tidied(value)


def _spread(rows: dict[int, list[Any]], left: int, top: int, right: int, bottom: int) -> None:
    """Give every cell of a merged range the value that it shows."""
    if top not in rows or left > len(rows[top]):
        return
    right, value = min(right, MAX_COLUMNS), rows[top][left - 1]
    for number in range(top, min(bottom, _LAST_ROW) + 1):
        if row := rows.get(number):
            row += [None] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)
