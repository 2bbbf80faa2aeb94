"""Numbers as people type them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from perishables._market.readers.sheets import Unusable

_NUMBER = re.compile(r"([+-]?)(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d{1,3})? ?(%?)", re.ASCII)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand or so, or about one
_VALID = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})([{mark}]\d*)?"
    )
    for mark, group in (".,", ",.")
}
_BLANK = Unusable("is blank", "Enter a number; a blank is never read as zero.")
_FIX_FORMULA = "Mend the formula, or type the number."


class NumberReader:
    """Learns the file's decimal mark from the numbers that can be read only one way."""

    def __init__(self, cells: Iterable[Any], semicolons: bool) -> None:
        texts = {cell for cell in cells if isinstance(cell, str)}
        self._parts = {text: _NUMBER.fullmatch(_plain(text)) for text in texts}
        readings = (_marks(parts[2]) for parts in self._parts.values() if parts)
        self._seen = {marks for marks in readings if len(marks) == 1}
        self._semicolons = semicolons  # a sign that 1.234 may mean 1234
        self.notes: list[str] = []

    def __call__(self, cell: Any) -> float | Unusable:
        if isinstance(cell, str):
            return self._from_text(cell)
        if cell is None or isinstance(cell, Unusable):
            return cell or _BLANK
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.bool_):
            return float(cell) if abs(float(cell)) < math.inf else _not_a_number(cell)
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            return Unusable(f"is a date or time ({cell})", "Format it as a number and retype it.")
        return _not_a_number(cell)

    def _from_text(self, text: str) -> float | Unusable:
        parts = self._parts[text]
        if text.startswith(("#", "=")):
            return Unusable(f"is {text}", _FIX_FORMULA)
        if not parts or not (marks := _marks(parts[2])):
            return _not_a_number(text)
        sign, digits, exponent, percent = parts.groups("")
        mark = marks[0]
        if len(marks) > 1 and _EITHER_WAY.fullmatch(digits) and not exponent:
            if len(self._seen) == 1:
                (mark,) = self._seen
            elif "," in digits or "," in self._seen or self._semicolons:
                return Unusable(
                    f'is "{text}", which is ambiguous',
                    f"Write {digits[:-4]}{digits[-3:]} if it is in the thousands, or {digits}0 "
                    "if it is a decimal.",
                )
            elif digits.endswith("0") and not self.notes:
                self.notes.append(f'"{text}" and the like were read with a decimal point.')
        elif exponent and "," in digits and "." not in digits:
            mark = ","
        plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        return float(Decimal(sign + plain + exponent).scaleb(-2 if percent else 0))


def looks_numeric(cell: Any) -> bool:
    return (
        bool(_NUMBER.fullmatch(_plain(cell))) if isinstance(cell, str) else isinstance(cell, Real)
    )


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().removeprefix("'")
    return text.replace("−", "-").replace("’", "'")


def _marks(digits: str) -> str:
    """The decimal marks under which these digits are a number."""
    if digits.isdigit():
        return ".,"
    return "".join(mark for mark, valid in _VALID.items() if valid.fullmatch(digits.strip()))


def _not_a_number(cell: Any) -> Unusable:
    return Unusable(f'is "{str(cell)[:40]}", not a number', "Enter a plain number, without units.")
