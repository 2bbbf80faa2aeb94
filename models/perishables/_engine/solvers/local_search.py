"""Local search for programs that are not concave: a sequence of concave programs."""

import time
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.program.concavity import concave_model, factorise
from perishables._engine.program.program import row_sizes, scaled
from perishables._engine.program.space import Point, Space
from perishables._engine.solvers.quadratic_solvers import solve_dense
from perishables._engine.solvers.splitting import SplitSolver, Stalled

DENSE_LIMIT = 200  # variables; up to here dense algebra, and so the semidefinite bound, is quick
_MAX_STEPS = 100


class Climber:
    """Each step maximises a concave model of the objective, then moves as far as pays."""

    def __init__(self, space: Space, deadline: float) -> None:
        self.space, self.deadline = space, deadline
        self.is_dense = len(space.columns) <= DENSE_LIMIT
        self._step_seconds = 0.0

    def step(self, y: Array) -> Point | None:
        """The maximum of the model at y, which is feasible even if y is not."""
        space, model = self.space, self._model
        slope = space.objective.gradient(y) + model @ y
        if not self.is_dense:
            try:
                return self._split_solver.maximise(slope)
            except Stalled:
                return None
        point = solve_dense(model, slope, self._dense_rows, space.opening_slack[space.near])
        if point is None:
            return None
        z = np.zeros(len(space.rows))
        z[space.near] = point.z
        return Point(point.y, z)

    def climb(self, start: Array) -> Iterator[Point]:
        """Better and better feasible points, until none is much better or time is short."""
        objective, y, value = self.space.objective, start, -np.inf
        enough = 1e-10 if self.is_dense else 1e-7
        for _ in range(_MAX_STEPS):
            began = time.monotonic()
            if began + 1.5 * self._step_seconds > self.deadline or (point := self.step(y)) is None:
                return
            self._step_seconds = time.monotonic() - began
            move = point.y - y
            rise, bend = objective.gradient(y) @ move, move @ (objective.curvature @ move)
            y = y + move * (rise / bend if 0 < rise < bend and value > -np.inf else 1.0)
            yield Point(y, point.z)
            value, before = objective(y), value
            if value - before <= enough * abs(value):
                return

    @cached_property
    def _model(self) -> Array | sparse.csr_array:
        space, curvature = self.space, self.space.objective.curvature
        if self.is_dense:
            # Flatten the convex directions, in units in which all products weigh the same.
            size = np.sqrt(row_sizes(curvature))
            values, vectors = np.linalg.eigh(curvature.toarray() / np.outer(size, size))
            return (vectors * values.clip(min=1e-4)) @ vectors.T * np.outer(size, size)
        if (model := concave_model(space)) is not None:
            return model
        smooth, size = (~space.is_kink).astype(float), row_sizes(curvature)
        model = scaled(curvature, smooth, smooth) + sparse.diags_array(size * (1 - smooth) / 2)
        shift = 1e-4
        while factorise(sparse.csr_array(model), space.stage) is None:
            model, shift = model + sparse.diags_array(size * shift), 2 * shift
        return sparse.csr_array(model)

    @cached_property
    def _dense_rows(self) -> Array:
        return self.space.coefficients(np.flatnonzero(self.space.near)).toarray()

    @cached_property
    def _split_solver(self) -> SplitSolver:
        return SplitSolver(self.space, self._model, self.deadline)
