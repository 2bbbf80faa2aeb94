"""The order in time of period labels: numbers, "Week 3", "2027-W08", dates, or plain words."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

Period = int | str

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH, _WEEKDAY = (
    {name[:n]: i for i, name in enumerate(names.split(), start=1) for n in (3, 4, 5, 9)}
    for names in (_MONTHS, _WEEKDAYS)
)
_NUMBERED = re.compile(r"(\D*?)[\s._#]*(-?\d{1,18})(?:\.0+)?(\D*)")
_CLOCK = re.compile(r"[t ](\d\d?):(\d\d)(?::(\d\d))?(?:\.\d+)? ?([ap]m)?(?:z|[+-]\d\d:?\d\d)?$")
_A_WEEKS_DATE = re.compile(r"^(w/[ce]|week (of|\w+ing))\b|/\d{4}-\d\d-\d\d$")  # all but one date
_TWO_NUMBERS = re.compile(r"(\d\d?):(\d\d)(?::00)?|\D*(\d{4})\W*[a-z]+\W*(\d+)")  # 9:30, 2027 P9
_PIECES = re.compile(r"\d+|[a-z]+|[^\W\d]+")
_FILLERS = {*_WEEKDAY, "st", "nd", "rd", "th", "of", "年", "月", "日"}
_UNITS = {"w": "W", "wk": "W", "week": "W", "kw": "W", "cw": "W", "q": "Q", "m": "M", "month": "M"}
# The ways to read a date's pieces: Year, short year, month, name of a month (b), day, and a
# marked Week, Quarter or Month.
_FORMS = ("Ymd", "dmY", "mdY", "dmy", "mdy", "dbY", "bdY", "dby", "bdy", "Ybd")
_LONG_FORMS = ("YW", "WY", "YQ", "QY", "YM", "Ym", "mY", "bY", "Yb")


@dataclass(frozen=True)
class Timeline:
    """For each label, its place in time. Labels with equal keys name the same period."""

    keys: Sequence[Any]
    notes: tuple[str, ...] = ()
    problem: str = ""


def as_period(text: str) -> Period:
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text


def timeline(labels: Sequence[Period], unit: str = "") -> Timeline | None:
    """None for labels that do not tell their order. `unit` is their header, such as "week"."""
    texts = [str(label).casefold() for label in labels]
    unit = "w" if re.search("we?e?k", unit.casefold()) else "m" * ("month" in unit.casefold())
    return (
        _dated(texts, unit)
        or _named(texts)
        or _days(texts)
        or _numbered(texts, unit)
        or _paired(texts)
    )


def _dated(texts: list[str], unit: str) -> Timeline | None:
    if all(re.fullmatch(r"(19|20)\d\d(\d\d){1,2}", text) for text in texts):  # 20270308
        texts = [f"{text[:4]} {text[4:6]} {text[6:]}" for text in texts]
    if unit == "w":
        texts = [re.sub(r"^(\d{4})\W(\d\d?) ?$", r"\1 w\2", text) for text in texts]
    texts = [_A_WEEKS_DATE.sub("", text) for text in texts]
    readings = [_dates(texts, form) for form in (*_FORMS, *_LONG_FORMS)]
    found = list(dict.fromkeys(filter(None, readings)))
    if len(found) < 2:
        return Timeline(found[0]) if found else None
    # Day and month can be swapped. The right way has the more even steps, or follows the rows.
    evidence = [(_unevenness(dates), list(dates) != sorted(dates)) for dates in found]
    best = found[evidence.index(min(evidence))]
    at = next(i for i, pair in enumerate(zip(*found, strict=True)) if len(set(pair)) > 1)
    doubt = f'Day and month could be swapped in "{texts[at]}" and the like'
    reordered = len({tuple(map(sorted(dates).index, dates)) for dates in found}) > 1
    undecided = evidence.count(min(evidence)) > 1
    if reordered and undecided:
        return Timeline(
            best, problem=f"{doubt}, which changes the order. Write them as 2027-03-08."
        )
    note = (
        f"{doubt}{', which changes the order' * reordered}. It was read as {best[at].day} "
        f"{best[at]:%B %Y}. If that is wrong, write the dates as 2027-03-08."
    )
    return Timeline(best, (note,) * (reordered or undecided))


def _dates(texts: list[str], form: str) -> tuple[datetime, ...] | None:
    """A workbook may mix true dates, which come with the year first, and text."""
    with suppress(ValueError, KeyError, OverflowError):
        return tuple(_date(t, "Ymd" if re.match(r"\d{4}-\d\d-\d\d", t) else form) for t in texts)
    return None


def _date(text: str, form: str) -> datetime:
    hour = minute = second = 0
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(each or 0) for each in clock.groups()[:3])
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        text = text[: clock.start()]
    pieces = [piece for piece in _PIECES.findall(text) if piece not in _FILLERS]
    field = {"Y": 2000, "m": 1, "d": 1}
    for code in form:
        if code in "WQM" and _UNITS[pieces.pop(0) if pieces else ""] != code:
            raise ValueError(text)
        piece = pieces.pop(0) if pieces else ""
        if (code == "Y") != (len(piece) == 4 and piece.isdigit()) or (
            code == "y" and len(piece) != 2
        ):
            raise ValueError(text)
        field["m" if code in "bM" else code] = _MONTH[piece] if code == "b" else int(piece)
    if pieces:
        raise ValueError(text)
    if "y" in field:
        field["Y"] = field["y"] + (2000 if field["y"] < 70 else 1900)
    if "W" in field:
        return datetime.fromisocalendar(field["Y"], field["W"], 1)
    month = 3 * field["Q"] - 2 if "Q" in field else field["m"]
    return datetime(field["Y"], month, field["d"], hour, minute, second)


def _unevenness(dates: Sequence[datetime]) -> int:
    """The number of different steps, where all months count as equally long."""
    steps = (later - earlier for earlier, later in pairwise(sorted(set(dates))))
    return len({(30 if 28 <= step.days <= 31 else step.days, step.seconds) for step in steps})


def _named(texts: list[str]) -> Timeline | None:
    for names, cycle in ((_MONTH, 12), (_WEEKDAY, 7)):
        if all(text.rstrip(".") in names for text in texts):
            return _round_the_year(texts, [names[text.rstrip(".")] for text in texts], cycle)
    return None


def _numbered(texts: list[str], unit: str) -> Timeline | None:
    found = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
    if len(found) < len(texts) or len({match[1][:1] for match in found} - {""}) > 1:
        return None
    numbers = [abs(int(match[2])) if match[1][1:] else int(match[2]) for match in found]
    if len({(n, match[3]) for n, match in zip(numbers, found, strict=True)}) > len(set(numbers)):
        return None  # "Day 1 am" and "Day 1 pm"
    unit, last = found[0][1][:1] or unit, max(numbers)
    wraps = (unit == "w" and last in (52, 53)) or (unit == "m" and last == 12)
    if wraps and min(numbers) == 1 and _widest_gap(numbers, last)[0] > last / 4:
        return _round_the_year(texts, numbers, last)
    return Timeline(numbers)


def _days(texts: list[str]) -> Timeline | None:
    """Dates without a year, such as "8 March", and months with a short one, such as "Mar-27"."""
    months = _dates(texts, "by") or ()
    steps = [(later - earlier).days for earlier, later in pairwise(sorted(months))]
    if steps and (max(steps) <= 92 or sum(step <= 31 for step in steps) > 12):
        return Timeline(months)
    if dates := _dates(texts, "db") or _dates(texts, "bd"):
        line = _round_the_year(texts, [date.timetuple().tm_yday for date in dates], 366)
        return Timeline([(key,) for key in line.keys], line.notes)  # an order, and no distance
    return None


def _paired(texts: list[str]) -> Timeline | None:
    found = [match for text in texts if (match := _TWO_NUMBERS.fullmatch(text))]
    keys = [tuple(int(part) for part in match.groups() if part) for match in found]
    return Timeline(keys) if len(set(keys)) == len(texts) else None


def _widest_gap(numbers: list[int], cycle: int) -> tuple[int, int]:
    """Its width, and the number after it. Of equal gaps, the one over the turn of the year."""
    ordered = sorted(set(numbers))
    gaps = [(after - before, after) for before, after in pairwise([ordered[-1] - cycle, *ordered])]
    return max(gaps, key=lambda gap: gap[0])


def _round_the_year(texts: list[str], numbers: list[int], cycle: int) -> Timeline:
    """Numbers that start again at 1. The season begins after the widest gap."""

    def starting_at(start: int) -> list[int]:
        return [number + cycle * (number < start) for number in numbers]

    as_listed, start = starting_at(numbers[0]), _widest_gap(numbers, cycle)[1]
    if len(set(numbers)) == cycle and as_listed == sorted(as_listed):
        start = numbers[0]
    note = f'The periods were read as starting with "{texts[numbers.index(start)]}".'
    return Timeline(starting_at(start), (note,) * (start != min(numbers) or start != numbers[0]))


def spacing(keys: Sequence[Any], labels: Sequence[Period]) -> str:
    """Where periods in order are unevenly spaced, the place of the longest step."""
    if isinstance(keys[0], tuple):
        return ""
    steps = [later - earlier for earlier, later in pairwise(keys)]
    if (_unevenness(keys) if isinstance(keys[0], datetime) else len(set(steps))) < 2:
        return ""
    at = steps.index(max(steps))
    return f"from {labels[at]} to {labels[at + 1]}"


def tell_their_order(labels: Sequence[Period]) -> bool:
    """Whether a reader would put these labels in this order, with no doubt or gap."""
    line = timeline(labels)
    if line is None or line.notes or line.problem:
        return False
    return all(a < b for a, b in pairwise(line.keys)) and not spacing(line.keys, labels)
