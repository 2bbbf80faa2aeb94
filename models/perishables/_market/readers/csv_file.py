"""Reads delimited text, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from perishables._common.errors import InputError
from perishables._market.readers.labels import meaning
from perishables._market.readers.sheets import (
    HEAD_ROWS,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_FILLED_ROWS,
    Row,
    Sheet,
    is_filled,
    tidied,
    too_large,
)

MAX_BYTES = 64_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = {"cp1252": "Western (Windows)", "cp1253": "Greek (Windows)", "mac_roman": "Mac Roman"}
_HEAD_CHARACTERS = 100_000
_RESAVE = 'Save it as "CSV UTF-8" or as .xlsx.'


def read_csv(path: Path) -> Sheet:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path.name} is over the limit of {MAX_BYTES // 10**6} MB. Split it.")
    data = path.read_bytes()
    # Of the encodings and separators that the file allows, take those that give the most headers.
    choices = [
        (encoding, separator, _known_labels(head, separator))
        for encoding in _encodings(data)
        for head in [data[:_HEAD_CHARACTERS].decode(encoding, errors="replace")]
        for separator in ",;\t|"
    ]
    encoding, separator, _ = max(choices, key=lambda choice: choice[2])

    def lines() -> io.TextIOBase:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")

    try:
        _require_within_limits(path, csv.reader(lines(), delimiter=separator))
        numbered = list(_rows(lines(), separator))
    except (csv.Error, UnicodeError) as error:
        raise InputError(f"{path.name} cannot be read as CSV ({error}). {_RESAVE}") from None
    notes: tuple[str, ...] = ()
    if encoding in _CODE_PAGES:
        notes = (
            f"{path.name} does not say how it is encoded, and was read as {_CODE_PAGES[encoding]}. "
            'If a name looks wrong, save it as "CSV UTF-8".',
        )
    numbers, rows = [number for number, _ in numbered], [row for _, row in numbered]
    return Sheet(path.name, numbers, rows, notes=notes, separator=separator)


def _require_within_limits(path: Path, rows: Iterable[list[str]]) -> None:
    """Counts without keeping, so that a refusal takes little memory."""
    cells = 0
    for filled, row in enumerate(filter(any, rows), start=1):
        cells += len(row)
        if filled > MAX_FILLED_ROWS or cells > MAX_CELLS or len(row) > MAX_COLUMNS:
            raise too_large(path.name)


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:1000]
    if head.count(0) > len(head) / 4:
        return ["utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"]
    if data.isascii() or _decodes(data, "utf-8"):
        return ["utf-8"]
    return [encoding for encoding in _CODE_PAGES if _decodes(data, encoding)]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _rows(text: io.TextIOBase, separator: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    for number, row in enumerate(reader, start=1):
        # ="007" is how a file tells Excel to keep text as it is.
        cells = [tidied(re.sub(r'^="(.*)"$', r"\1", c) if c[:1] == "=" else c) for c in row]
        if is_filled(cells) and cells != ["\x1a"]:
            yield number, cells


def _known_labels(head: str, separator: str) -> int:
    try:
        rows = list(islice(_rows(io.StringIO(head, newline=""), separator), HEAD_ROWS))
    except csv.Error:
        return 0
    return len({meaning(cell) for _, row in rows if len(row) > 1 for cell in row} - {None})
