"""Checks the records of a file, all of them, and makes the Market."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from perishables._common.arrays import Array
from perishables._common.errors import InputError
from perishables._common.wording import counted, listed, periods
from perishables._market.market import Market
from perishables._market.parameters import NEVER_ANY_DEMAND, PAPER, size_problem
from perishables._market.readers.layouts import KEYS, Records
from perishables._market.readers.names import as_name, respellings
from perishables._market.readers.numbers import NumberReader
from perishables._market.readers.sheets import Sheet, Unusable

_REQUIRED = ("product", "segment", *(name for name, rule in PAPER.items() if rule.default is None))
_ASSUMED = {
    "gamma": "products are not substitutes",
    "eta": "nobody postpones",
    "omega": "every refund is claimed",
    "theta": "demand is certain",
}


class Assembly:
    def __init__(self, sheet: Sheet, records: Records, horizons: Sequence[tuple[str, Any]]) -> None:
        self.sheet, self.columns, self.address = sheet, records.columns, records.address
        self.notes, self.problems = [*sheet.notes, *records.notes], list(records.problems)
        self.count = max(map(len, self.columns.values()), default=0)
        stated = enumerate(self.columns.get("horizon", ()))
        own = {cell: self.address("horizon", i) for i, cell in stated if cell is not None}
        self.horizons = [*horizons, *((address, cell) for cell, address in own.items())]
        numeric = (cells for name, cells in self.columns.items() if name in (*PAPER, "period"))
        cells = chain(*numeric, (cell for _, cell in self.horizons))
        self.number = NumberReader(cells, semicolons=sheet.separator == ";")

    def market(self, horizon: int | None, source: Path | None) -> Market:
        if self.columns:
            self._require_columns()
        if not self.count or not {"product", "segment"} <= self.columns.keys():
            raise self._refusal()
        products, j = self._names("product")
        segments, s = self._names("segment")
        self.owners = [
            f"{products[a] if a >= 0 else '?'} / {segments[b] if b >= 0 else '?'}"
            for a, b in zip(j, s, strict=True)
        ]
        by_period = "period" in self.columns
        t = self._periods() if by_period else np.zeros(self.count, dtype=int)
        last = self._horizon(horizon, int(t.max(initial=0)) if by_period else None)
        if too_large := size_problem(len(products), len(segments), last + 1):
            raise InputError(f"{self.sheet.place}: {too_large}")
        values = {name: self._values(name, t) for name in PAPER if name in self.columns}
        shape = len(products), len(segments), last + 1 if by_period else 1
        record = self._place((j, s, t), shape, products, segments)
        # Index −1, a missing record, picks the NaN at the end.
        arrays: dict[str, Any] = {
            name: np.append(column, np.nan)[record] for name, column in values.items()
        }
        self._check_together(arrays, record)
        if self.problems:
            raise self._refusal()
        arrays["stock"] = arrays["stock"][..., 0]
        if "omega" in arrays:
            arrays["omega"] = arrays["omega"][0]
        assumed = [
            f"{name} was not given, and is taken as {PAPER[name].default:g}: {meaning}."
            for name, meaning in _ASSUMED.items()
            if name not in arrays
        ]
        notes = [*assumed, *self.notes, *self.number.notes]
        return Market(products, segments, last, **arrays, notes=notes, source=source)

    def _refusal(self) -> InputError:
        summary = f"{self.sheet.place}: {counted(len(self.problems), 'problem')}"
        return InputError(summary, self.problems)

    def _flag(self, name: str, i: int | np.integer[Any], fault: str, remedy: str) -> None:
        whose = f" of {self.owners[i]}" if name not in ("product", "segment") else ""
        self.problems.append(f"{self.address(name, int(i))}  {name}{whose} {fault}. {remedy}")

    def _require_columns(self) -> None:
        self.problems += [
            f"{name} is missing. Add it, under that name."
            for name in _REQUIRED
            if name not in self.columns
        ]
        if not self.count:
            self.problems.append("There are headers but no data. Add a row for each product.")

    def _names(self, key: str) -> tuple[list[str], Array]:
        """The names in order of appearance, and each record's place among them (−1 if none)."""
        texts = []
        for i, cell in enumerate(self.columns[key]):
            name = as_name(cell)
            if isinstance(name, Unusable):
                self._flag(key, i, name.fault, name.remedy)
            texts.append(name if isinstance(name, str) else "")
        others = [self.columns[each] for each in KEYS if each != key and each in self.columns]
        if joined := respellings(texts, others):
            texts = [joined.get(text, text) for text in texts]
            spelled = listed(f'"{text}" as "{name}"' for text, name in joined.items())
            self.notes.append(f"Names that differ only in case or spacing were joined: {spelled}.")
        places = {name: i for i, name in enumerate(filter(None, dict.fromkeys(texts)))}
        return list(places), np.array([places.get(text, -1) for text in texts])

    def _periods(self) -> Array:
        values = self._numbers("period")
        whole = (values >= 0) & (values % 1 == 0)
        for i in np.flatnonzero(~whole & ~np.isnan(values)):
            self._flag("period", i, f"is {values[i]:g}", "Number the periods 0, 1, 2 and so on.")
        return np.where(whole, values.clip(max=1e9), -1).astype(int)

    def _horizon(self, given: int | None, last_period: int | None) -> int:
        stated, faults = {}, []
        for address, cell in self.horizons:
            value = self.number(cell)
            if isinstance(value, float) and 0 <= value < 1e9 and value % 1 == 0:
                stated[int(value)] = address
            else:
                shown = getattr(cell, "fault", f"is {'blank' if cell is None else cell}")
                faults.append(f"{address}  T {shown}. Give the last period as a whole number.")
        if last_period is not None:
            claims = stated if given is None else {given: "--horizon"}
            self.problems += [
                f"{address}  T is {value}, but the periods run to {last_period}. Make them agree."
                for value, address in claims.items()
                if value != last_period
            ]
            return last_period
        if given is not None:
            if stated.keys() - {given}:
                self.notes.append(f"T is {given}, as asked, and not the file's {min(stated)}.")
            return given
        if len(stated) > 1:
            places = listed(f"{value} at {address}" for value, address in stated.items())
            self.problems.append(f"T is ambiguous: {places}. Keep one, or pass --horizon.")
        if not stated:
            self.problems += faults
        if not self.horizons:
            self.problems.append(
                "The last period is not given. Add a period column, or a cell T with the number "
                "beside it, or pass --horizon."
            )
        return min(stated, default=0)

    def _numbers(self, name: str, may_be_blank: Array | None = None) -> Array:
        values, known = np.full(self.count, np.nan), dict[str, float | Unusable]()
        for i, cell in enumerate(self.columns[name]):
            if type(cell) is int or (type(cell) is float and abs(cell) < 1e300):
                values[i] = cell
                continue
            if cell is None and may_be_blank is not None and may_be_blank[i]:
                continue
            value = known[cell] if cell in known else self.number(cell)
            if isinstance(cell, str):
                known[cell] = value
            if isinstance(value, Unusable):
                self._flag(name, i, value.fault, value.remedy)
            else:
                values[i] = value
        return values

    def _values(self, name: str, t: Array) -> Array:
        values = self._numbers(name, t != 0 if name == "stock" else None)
        for i in np.flatnonzero(~PAPER[name].admits(values) & ~np.isnan(values)):
            self._flag(name, i, f"is {values[i]:g}", PAPER[name].remedy)
            values[i] = np.nan
        return values

    def _place(
        self,
        at: tuple[Array, ...],
        shape: tuple[int, ...],
        products: list[str],
        segments: list[str],
    ) -> Array:
        """The record for each product, segment and period, or −1."""
        record = np.full(shape, -1)
        valid = np.flatnonzero(np.min(at, axis=0) >= 0)
        record[tuple(axis[valid[::-1]] for axis in at)] = valid[::-1]
        first = record[tuple(axis[valid] for axis in at)]
        for i, earlier in zip(valid[first != valid], first[first != valid], strict=True):
            when = f", period {at[2][i]}" if "period" in self.columns else ""
            self.problems.append(
                f"{self.address('segment', i)}  {self.owners[i]}{when} is repeated; the first is "
                f"at {self.address('segment', earlier)}. Remove one."
            )
        if record.size and (record[..., 0] < 0).all() and len(valid):
            self.problems.append(
                f"{self.address('period', 0)}  No row has period 0. Number the periods from 0."
            )
            return record
        for j, s in np.argwhere((record < 0).any(axis=2)):
            absent = np.flatnonzero(record[j, s] < 0)
            when = f" for {periods(absent)}" if len(absent) < shape[2] else ""
            remedy = "Add it, or mend a misspelt name: each product needs every segment and period."
            near = record[j, s].max() if when else np.argmax(at[0] == j)  # one of its rows
            self.problems.append(
                f"{self.address('product', int(near))}  {products[j]} / {segments[s]} has no "
                f"row{when}. {remedy}"
            )
        return record

    def _check_together(self, arrays: dict[str, Array], record: Array) -> None:
        for name, axis, remedy in (
            ("omega", 0, "The claim rate belongs to the segment: give all its products the same."),
            ("stock", 2, "Give stock on period 0's row, and leave the rest blank or the same."),
        ):
            if name in arrays and record.size:
                values = arrays[name]
                lead = np.expand_dims(np.isnan(values).argmin(axis=axis), axis)
                leader = np.broadcast_to(np.take_along_axis(record, lead, axis), record.shape)
                first = np.broadcast_to(np.take_along_axis(values, lead, axis), record.shape)
                for at in map(tuple, np.argwhere(np.abs(values - first) > 1e-12 * first)):
                    other = f"{self.address(name, leader[at])} has {first[at]:g}"
                    self._flag(name, record[at], f"is {values[at]:g}, but {other}", remedy)
        if "a" in arrays:
            for i in record[(arrays["a"] < 0).all(axis=2), 0]:
                self.problems.append(
                    f"{self.address('a', i)}  a of {self.owners[i]} {NEVER_ANY_DEMAND}"
                )
