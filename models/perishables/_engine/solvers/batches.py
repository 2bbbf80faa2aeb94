"""Solves a program that falls apart by product, a few products at a time.

Only rows that have come near to binding go to the solver. Without the rest, segments usually
fall apart too, and the band is three variables wide.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from perishables._common.arrays import Array
from perishables._engine.program.program import row_sizes, scaled, ties
from perishables._engine.program.space import Point, Space
from perishables._engine.solvers.quadratic_solvers import least_easing, solve_banded

_BATCH = 1500  # variables
_NEAR = 0.03  # slack, in the program's scaled units
_WIDEST_STAGE = 10  # variables in one period; beyond it the general factorisation is quicker


class Batch:
    def __init__(
        self,
        columns: Array,
        rows: Array,
        model: sparse.csr_array,
        matrix: sparse.csr_array,
        stage: Array,
    ) -> None:
        self.columns, self.rows, self.model, self.matrix = columns, rows, model, matrix
        self._stage = stage
        self._arrange(np.zeros(len(rows), dtype=bool))

    def solve(self, slope: Array, slack: Array, guess: Array) -> tuple[Point | None, bool]:
        """Also says whether the rows had to be eased, because they could not all hold."""
        left = self.matrix @ guess + slack
        if not self._active.any():
            self._arrange(left < _NEAR)
        while True:
            own_slope = (slope / self._size)[self._order]
            solve = partial(solve_banded, self._model, own_slope, self._matrix)
            point, easing = solve(slack[self._active], self._staged), 0.0
            if point is None:
                if least := least_easing(self._matrix, slack[self._active], self._staged):
                    easing = 1.2 * least.y[-1] + 1e-8
                    point = solve(slack[self._active] + easing, self._staged)
                if point is None:
                    return None, True
            y, z = np.zeros(len(slope)), np.zeros(len(slack))
            y[self._order], z[self._active] = point.y, point.z * self._row_size
            left = self.matrix @ y + slack + easing
            if (left[~self._active] >= 0).all():
                return Point(y, z), easing > 0
            self._arrange(self._active | (left < _NEAR))

    def _arrange(self, active: Array) -> None:
        """Order the variables so that each group that rows tie together is one band."""
        matrix = self.matrix[active]
        _, group = connected_components(abs(self.model) + ties(matrix), directed=False)
        self._active, self._order = active, np.lexsort((self._stage, group))
        # Each group has an objective of its own, so a cheap one is solved as finely as a dear one.
        size = np.zeros(group.max() + 1)
        np.maximum.at(size, group, row_sizes(self.model))
        self._size, self._row_size = size[group], size[group[matrix.indices[matrix.indptr[:-1]]]]
        model = scaled(self.model, 1 / self._size, np.ones(len(group)))
        self._model, self._matrix = model[self._order][:, self._order], matrix[:, self._order]
        widest = np.bincount(group * (self._stage.max() + 1) + self._stage).max()
        self._staged = bool(widest <= _WIDEST_STAGE)


def batches_of(space: Space, model: sparse.csr_array) -> list[Batch] | None:
    """None if some row, or the objective, ties products together."""
    product = space.program.product[space.columns]
    batch = product // max(1, _BATCH // np.bincount(product).max())
    rows = np.flatnonzero(space.near)
    matrix = space.coefficients(rows)
    filled = np.diff(matrix.indptr) > 0
    rows, matrix = rows[filled], matrix[filled]
    row_batch = batch[matrix.indices[matrix.indptr[:-1]]]
    batches = []
    for each in np.unique(batch):
        columns, chosen = np.flatnonzero(batch == each), row_batch == each
        blocks = model[columns][:, columns], matrix[chosen][:, columns]
        batches.append(Batch(columns, rows[chosen], *blocks, space.stage[columns]))
    kept = sum(each.model.nnz + each.matrix.nnz for each in batches)
    return batches if kept == model.nnz + matrix.nnz else None


def solve_batches(
    batches: list[Batch], slope: Array, slack: Array, guess: Array
) -> tuple[Point | None, bool]:
    y, z, any_eased = np.zeros(len(slope)), np.zeros(len(slack)), False
    for batch in batches:
        point, eased = batch.solve(slope[batch.columns], slack[batch.rows], guess[batch.columns])
        if point is None:
            return None, True
        y[batch.columns], z[batch.rows], any_eased = point.y, point.z, any_eased or eased
    return Point(y, z), any_eased
