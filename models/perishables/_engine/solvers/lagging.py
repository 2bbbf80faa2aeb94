"""Solves a large program product by product.

Products meet only in the cross-price terms. Holding those terms, and their pull on the
objective, at the last round's values leaves each product a small banded program. At a fixed
point the whole program's optimality conditions hold. Nothing here is trusted: callers check the
plan and prove the bound on the whole program.
"""

import time
from collections import deque
from dataclasses import replace

import numpy as np

from perishables._common.arrays import Array
from perishables._engine.program.concavity import concave_model
from perishables._engine.program.definitions import Definitions
from perishables._engine.program.space import Point, Space, space_of
from perishables._engine.solvers.batches import batches_of, solve_batches

_MAX_ROUNDS = 60
_MEMORY = 6  # rounds that Anderson's extrapolation draws on
_PATIENCE = 5  # rounds without progress
_SETTLED = 1e-7


class LaggedSolver:
    def __init__(self, definitions: Definitions, eliminated: tuple[str, ...]) -> None:
        self.definitions, self.program = definitions, definitions.program
        matrix, product = self.program.matrix, self.program.product
        owner = np.repeat(self.program.row_product, np.diff(matrix.indptr))
        self.cross = matrix.copy()
        self.cross.data *= (owner >= 0) & (owner != product[matrix.indices])
        self.cross.eliminate_zeros()
        self.own = Definitions(replace(self.program, matrix=matrix - self.cross))
        self.own_space = space_of(self.own, self.own.banded_basis(eliminated))
        self.seconds_to_finish = 0.0  # about what it takes to turn any round into a plan

    def maximise(self, whole: Space, start: Array | None, deadline: float) -> Point | None:
        """A feasible point: the optimum if there is time, and a local one if there are kinks."""
        program, space = self.program, self._own_version_of(whole)
        model = concave_model(space)
        if model is None or (batches := batches_of(space, model)) is None:
            return None
        climbing, height = space.is_kink.any(), len(program.constant)
        # Without a start, prices are two thirds of the way to where demand ends.
        x = self.definitions.complete(program.decision * 2 / 3) if start is None else start
        lagged = np.append(self.cross @ x, np.zeros(len(x)))
        history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        margin, changes, eased_rounds = np.zeros(height), [], 0
        for number in range(_MAX_ROUNDS):
            began, shift, pull = time.monotonic(), lagged[:height], lagged[height:]
            origin = space.origin + self.own.response(shift)
            y = (x - origin)[space.columns]
            slope = space.basis.T @ (program.objective.gradient(origin + space.basis @ y) + pull)
            slack = space.sign * (self.own.program.slack(origin) + shift - margin)[space.rows]
            # Early rounds hold wrong prices, which can leave a product no plan until eased.
            point, eased = solve_batches(batches, slope + model @ y, slack, y)
            eased_rounds += eased
            if point is None or eased_rounds > _PATIENCE:
                return None
            x = origin + space.basis @ point.y
            gradient = program.objective.gradient(x) + pull
            multipliers = self.own.with_own_multipliers(gradient, space.multipliers(point.z))
            found = np.append(self.cross @ x, self.cross.T @ multipliers)
            moved = np.abs(point.y - y).max() * climbing / 100
            changes.append(max(np.abs(found - lagged).max(), moved))

            plan, now = self.definitions.complete(x), time.monotonic()
            stuck = min(changes[-_PATIENCE:]) > 0.9 * min(changes[:-_PATIENCE], default=np.inf)
            self.seconds_to_finish = 3 * (now - began)
            finishing = (
                stuck or now + self.seconds_to_finish > deadline or number > _MAX_ROUNDS - 10
            )
            violation = self._worst_violation(plan)
            settled = changes[-1] < _SETTLED and not violation.any()
            if (finishing or settled) and program.admits(plan):
                return Point(whole.y_of(plan), (whole.sign * multipliers[whole.rows]).clip(min=0))
            if finishing and number > 1:
                margin += 2 * violation
                history.clear()
            history.append((found, found - lagged))
            lagged = (found + lagged) / 2 if eased or climbing else _extrapolated(history)
        return None

    def _own_version_of(self, whole: Space) -> Space:
        if whole.is_kink.any():
            return self.own_space
        return self.own_space.without_kinks(bool(self.program.kinks.rows[whole.rows].any()))

    def _worst_violation(self, plan: Array) -> Array:
        """For each row, the worst among the rows of its equation and product."""
        program = self.program
        violation = -program.slack(plan) * ~program.equality
        kin = program.family * (program.product.max() + 2) + program.row_product + 1
        worst = np.zeros(kin.max() + 1)
        np.maximum.at(worst, kin, np.where(violation > 1e-9, violation, 0.0))
        return worst[kin]


def _extrapolated(history: deque[tuple[Array, Array]]) -> Array:
    """The mix of the last rounds whose changes most nearly cancel (Anderson, 1965)."""
    found, changes = (np.array(each) for each in zip(*history, strict=True))
    steps = np.diff(changes, axis=0)
    weights = np.linalg.lstsq(steps @ steps.T, steps @ changes[-1], rcond=1e-14)[0]
    return found[-1] - weights @ np.diff(found, axis=0)
