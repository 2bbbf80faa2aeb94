"""The published cells. They are only ever compared with, never passed to a model."""

import math
from dataclasses import dataclass
from pathlib import Path

import openpyxl

from perishables import InputError
from weaver_moon._tables import Scenario

_COLUMNS = ("table", "policy", "eta", "omega", "k", "published", "rate")
_PRINTED_DIGITS = 5


@dataclass(frozen=True)
class Published:
    revenue: float
    rate: float | None  # the printed change from the row above


def rounding(published: float) -> float:
    """Half a unit of the last printed digit."""
    return 0.5 * 10 ** (math.floor(math.log10(abs(published) or 1)) + 1 - _PRINTED_DIGITS)


def rounds_to(value: float | None, published: float) -> bool:
    return value is not None and abs(value - published) <= rounding(published)


def as_printed(published: float) -> str:
    """With all its printed digits: 63,480 and 8,501.0."""
    return f"{published:,.{int(rounding(published) < 0.5)}f}"


def read_published(path: Path) -> dict[tuple[int, Scenario], Published]:
    remedy = "Restore the file from the project."
    try:
        sheet = openpyxl.load_workbook(path, data_only=True)["Cells"]
    except Exception as error:  # a damaged file surfaces as a zip, XML or key error
        raise InputError(f"Cannot read {path}: {error}. {remedy}") from None
    cells, problems = {}, []
    for row in sheet.iter_rows(min_row=2, max_col=len(_COLUMNS)):
        table, policy, eta, omega, k, revenue, rate = (cell.value for cell in row)
        for name, cell in zip(_COLUMNS, row, strict=True):
            needs_number = name != "policy" and (name != "rate" or rate is not None)
            if needs_number and not isinstance(cell.value, int | float):
                problems.append(
                    f"{cell.coordinate}  {name} is {cell.value!r}, not a number. {remedy}"
                )
        cells[table, Scenario(policy, eta, omega, k)] = Published(revenue, rate)
    if problems:
        raise InputError(f'{path.name}, sheet "Cells" cannot be used', problems)
    return cells
