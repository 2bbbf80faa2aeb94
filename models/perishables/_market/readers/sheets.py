"""Any source as rows of cells that know their own addresses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from perishables._common.errors import InputError
from perishables._market.parameters import MAX_ROWS

MAX_COLUMNS = 2_000
MAX_FILLED_ROWS = MAX_ROWS + 1_000  # room for titles and notes
MAX_CELLS = 8_000_000
HEAD_ROWS = 100  # the header must be within this many filled rows

Row = Sequence[Any]


@dataclass(frozen=True)
class Unusable:
    """A cell that holds something other than a value."""

    fault: str
    remedy: str


def cell_address(row: int, column: int) -> str:
    """As in Excel, from a row's number and a column's position."""
    letters = ""
    column += 1
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{row}"


@dataclass(frozen=True)
class Sheet:
    """The filled rows, with blanks as None and text trimmed."""

    place: str
    numbers: Sequence[int]
    rows: Sequence[Row]
    label: Callable[[int, int], str] = cell_address
    notes: tuple[str, ...] = ()
    separator: str | None = None  # of a CSV file

    def cell(self, row: int, column: int) -> Any:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else None

    def address(self, row: int, column: int) -> str:
        return self.label(self.numbers[row], column)


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} is over the limit of {MAX_FILLED_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
        f"{MAX_CELLS:,} cells on a sheet. Split the market, or use longer periods."
    )


def tidied(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff").strip() or None
    return value


def is_filled(row: Row) -> bool:
    return any(cell is not None for cell in row)
