"""Solves a concave program in parts, adding rows only once they are violated.

Segments meet only in the price order and in pooled stock. Until such a row is violated, each
segment is a small program of its own.
"""

import time

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from perishables._common.arrays import Array
from perishables._engine.program.program import TOLERANCE, reduce_rows, selector, ties
from perishables._engine.program.space import Point, Space
from perishables._engine.solvers.quadratic_solvers import solve_banded

_CHEAP_ROW = 8  # entries; such rows cost less to carry than another round would
_SECONDS_PER_CUBE = 1e-7  # of the number of variables in a period; measured, and rough
_GRACE_SECONDS = 10
_SMALL = 100  # variables; below this, rounds cost more than rows


class Stalled(Exception):
    """The solver found no optimum subject to `rows`."""

    def __init__(self, rows: Array) -> None:
        super().__init__()
        self.rows = rows


class SplitSolver:
    """Maximises slope·y − ½ y'·curvature·y over a Space, for any number of slopes."""

    def __init__(
        self, space: Space, curvature: sparse.csr_array, deadline: float, staged: bool = True
    ) -> None:
        self.space, self.curvature, self.deadline, self.staged = space, curvature, deadline, staged
        holds_kink = space.program.kinks.rows[space.rows]
        graph = abs(curvature) + abs(space.objective.curvature)
        graph += ties(space.coefficients(np.flatnonzero(holds_kink)))
        self.part_count, self.part = connected_components(graph, directed=False)
        self.first_part = self._over_rows(np.minimum, self.part_count)
        self.last_part = self._over_rows(np.maximum, -1)
        self.joins = self.first_part < self.last_part
        self.is_constant = self.last_part < 0
        self.family = space.program.family[space.rows]
        self.eligible = space.near & ~self.is_constant

        entries = np.diff(space.basis.indptr)[space.matrix.indices]
        cheap = (reduce_rows(np.add, space.matrix, entries, 0) <= _CHEAP_ROW) & ~self.joins
        self.active = self.eligible & (cheap | holds_kink | (len(self.part) < _SMALL))

    def maximise(self, slope: Array) -> Point:
        space = self.space
        hopeless = self.is_constant & (space.opening_slack < -TOLERANCE / 2)
        if hopeless.any():
            raise Stalled(np.flatnonzero(hopeless))
        y, z = np.zeros(len(slope)), np.zeros(len(space.rows))
        stale = np.ones(self.part_count, dtype=bool)
        while True:
            group = self._groups()
            for each in np.unique(group[stale]):
                rows, columns, point = self._solve_group(group == each, slope)
                y[columns], z[rows] = point.y, point.z
            violated = (space.slack(y) < -TOLERANCE / 10) & ~self.active & ~self.is_constant
            if not violated.any():
                return Point(y, z)
            before = self.active.copy()
            # Mend each part first, which often mends the rows between parts too.
            within = violated & ~self.joins
            self.active |= self._kin_of(within if within.any() else violated)
            stale[:] = False
            stale[self.first_part[self.active & ~before]] = True

    def _over_rows(self, pick: np.ufunc, empty: int) -> Array:
        basis, matrix = self.space.basis, self.space.matrix
        of_x = reduce_rows(pick, basis, self.part[basis.indices], empty)
        return reduce_rows(pick, matrix, of_x[matrix.indices], empty)

    def _kin_of(self, rows: Array) -> Array:
        """These rows, and all others of their equations on the same parts."""
        span = self.part_count + 1
        key = (self.family * span + self.first_part) * span + self.last_part
        return rows | (np.isin(key, key[rows]) & self.eligible)

    def _groups(self) -> Array:
        """The same number for parts that active rows join."""
        touched = self._parts_touched(np.flatnonzero(self.active & self.joins))
        return connected_components(ties(touched), directed=False)[1]

    def _parts_touched(self, rows: Array) -> sparse.csr_array:
        everyone = np.arange(len(self.part))
        membership = selector(everyone, self.part, (len(self.part), self.part_count))
        return abs(self.space.matrix[rows]) @ (abs(self.space.basis) @ membership)

    def _solve_group(self, parts: Array, slope: Array) -> tuple[Array, Array, Point]:
        space = self.space
        rows = np.flatnonzero(self.active & np.append(parts, False)[self.first_part])
        columns = np.flatnonzero(parts[self.part])
        columns = columns[np.argsort(space.stage[columns], kind="stable")]
        # The solver cannot be stopped, so a solve that would far overrun is not begun.
        expected = _SECONDS_PER_CUBE * (np.bincount(space.stage[columns]) ** 3.0).sum()
        if time.monotonic() + expected > self.deadline + _GRACE_SECONDS:
            raise Stalled(rows[:0])
        curvature, matrix = (
            self.curvature[columns][:, columns],
            space.coefficients(rows)[:, columns],
        )
        point = solve_banded(
            curvature, slope[columns], matrix, space.opening_slack[rows], self.staged
        )
        if point is None:
            raise Stalled(rows)
        return rows, columns, point
