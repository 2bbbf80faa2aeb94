"""The names of products and segments, as cells hold them."""

import datetime
import unicodedata
from collections.abc import Sequence
from typing import Any

from perishables._market.readers.sheets import Unusable

_EXCEL_ERRORS = ("#N/A", "#VALUE!", "#REF!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")


def as_name(cell: Any) -> str | Unusable:
    if cell is None or cell in _EXCEL_ERRORS:
        return Unusable(f"is {cell or 'blank'}", "Give the name on every row.")
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Unusable):
        return Unusable(cell.fault, "Save the workbook in Excel, or type the name as text.")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).removesuffix(" 00:00:00" if isinstance(cell, datetime.date) else "")


def respellings(names: Sequence[str], other_keys: Sequence[Sequence[Any]]) -> dict[str, str]:
    """Names that differ from an earlier one only in case or spacing, and that earlier one.

    If joining them would repeat a row, they are different things, and none is joined.
    """
    first: dict[str, str] = {}
    joined = {
        name: earlier
        for name in dict.fromkeys(names)
        if (earlier := first.setdefault(_folded(name), name)) != name
    }
    if not joined:
        return {}
    rows = set(zip(names, *other_keys, strict=True))
    return joined if len({(joined.get(n, n), *rest) for n, *rest in rows}) == len(rows) else {}


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())
