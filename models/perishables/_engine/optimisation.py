"""Finds the best plan of a Program and a bound on it, or a checked reason why there is none."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from perishables._common.arrays import Array
from perishables._common.errors import EngineError
from perishables._engine.algebra.tree import UnsupportedAlgebra
from perishables._engine.outcomes import Infeasible, Limits, Outcome, Plan, Solved, Unbounded
from perishables._engine.program.concavity import factorise, proven_bound
from perishables._engine.program.definitions import Definitions
from perishables._engine.program.space import Point, Space, space_of
from perishables._engine.proofs.ranges import ranges
from perishables._engine.solvers.lagging import LaggedSolver
from perishables._engine.solvers.linear_programs import find_conflict, find_ray
from perishables._engine.solvers.local_search import DENSE_LIMIT, Climber
from perishables._engine.solvers.splitting import SplitSolver, Stalled

_RANDOM_STARTS = 8
_POLISHED = 2000  # variables; up to here steps on the whole program are cheap enough to finish with
_STALLED_ROUNDS = 12
_PRECISION = 1e-8  # of the convex solves, relative to the objective


def within_gap(value: float, bound: float, gap: float) -> bool:
    return bound - value <= gap * abs(value) + _PRECISION * max(abs(value), 1.0)


class Optimiser:
    def __init__(
        self,
        definitions: Definitions,
        eliminated: tuple[str, ...],
        limits: Limits,
        report: Callable[[float, float], None],
    ) -> None:
        self.definitions, self.program = definitions, definitions.program
        self.limits, self.deadline, self.report = limits, limits.deadline, report
        small = len(definitions.free) <= DENSE_LIMIT
        basis = definitions.price_basis if small else definitions.banded_basis(eliminated)
        self.space = space_of(definitions, basis)
        self.lagged = None if small else LaggedSolver(definitions, eliminated)
        self.best: Plan | None = None
        self.bound = self.first_bound = math.inf

    def run(self) -> Outcome:
        """Positive parts only cost revenue, so the program without them gives the first bound."""
        smooth = self.space.without_kinks(keep_their_rows=False)
        factor = factorise(smooth.objective.curvature, smooth.stage)
        optimum = None
        for found in self._attempts(smooth, explain=True) if factor else ():
            if isinstance(found, Infeasible):
                return found
            assert factor is not None
            self.bound = self.first_bound = min(self.bound, proven_bound(smooth, factor, found))
            self._offer(smooth, found)
            value = smooth.objective(found.y)
            near = within_gap(value, self.bound, 1e-6)
            # On a large program the slower routes are not worth a closer gap than was asked for.
            enough = within_gap(value, self.bound, self.limits.gap)
            if self.best and (near or (self.lagged and (enough or self._is_late()))):
                optimum = smooth.x_of(found.y)
                break

        if self.best is None and (conflict := self._find_any_plan(smooth)):
            return conflict
        assert self.best is not None
        if self.bound == math.inf:
            flat = self.space.without_kinks(keep_their_rows=True)
            if (ray := find_ray(flat, flat.y_of(self.best.x), self._seconds())) is not None:
                return Unbounded(flat.basis @ ray)
        if not self._closed(0.0):
            self._search(optimum)
        if not within_gap(self.bound, self.best.value, 1e-6):
            raise UnsupportedAlgebra("a positive part that raises the objective")
        bound = max(self.bound, self.best.value)
        proven, relaxed = self._closed(self.limits.gap), self.bound < self.first_bound
        return Solved(self.best, bound, proven, factor is not None, relaxed)

    def _find_any_plan(self, smooth: Space) -> Infeasible | None:
        if start := Climber(smooth, self.deadline).step(0 * smooth.objective.slope):
            self._offer(smooth, start)
        if self.best is not None:
            return None
        if conflict := self._conflict(smooth, np.flatnonzero(smooth.near)):
            return conflict
        raise EngineError(
            "The solver found no plan, and no proof that there is none. The stock may be at the "
            "very edge of what a plan needs, or the time limit too short."
        )

    def _attempts(self, space: Space, explain: bool) -> Iterator[Point | Infeasible]:
        """Solutions of a concave program, by the quickest means first."""
        if self.lagged and (point := self.lagged.maximise(space, None, self.deadline)):
            yield point
        yield from self._by_segment(space, explain)

    def _by_segment(self, space: Space, explain: bool) -> Iterator[Point | Infeasible]:
        for staged in (True, False):
            if self.best and self._seconds() <= 0:
                return
            solver = SplitSolver(space, space.objective.curvature, self.deadline, staged)
            try:
                yield solver.maximise(space.objective.slope)
            except Stalled as stalled:
                if not explain:
                    return
                # A conflict within one segment is the easier one to read.
                own = stalled.rows[~solver.joins[stalled.rows]]
                trials = [own, stalled.rows] if len(own) < len(stalled.rows) else [own]
                for suspects in trials if staged else ():
                    if conflict := self._conflict(space, suspects):
                        yield conflict

    def _search(self, smooth_optimum: Array | None) -> None:
        assert self.best is not None
        space, starts = self.space, [self.best.x]
        if self.bound < math.inf:
            if not space.is_kink.any() or self._is_late():
                return
            flat = space.without_kinks(keep_their_rows=True)  # plans without refunds, if any
            if isinstance(point := next(self._attempts(flat, explain=False), None), Point):
                self._offer(flat, point)
                starts.append(self.definitions.complete(flat.x_of(point.y)))
        climber = Climber(space, self.deadline)
        starts.sort(key=self.program.objective, reverse=True)
        for start in starts:
            self._climb(climber, space.y_of(start))
            if self._settled():
                return
        random, centre = np.random.default_rng(0), space.y_of(self.best.x)
        if climber.is_dense:
            for _ in range(_RANDOM_STARTS):
                self._climb(climber, centre + random.normal(0, 0.5, len(centre)))
            while self._tighten(climber, smooth_optimum):
                pass

    def _climb(self, climber: Climber, start: Array) -> None:
        if self.lagged and self.bound < math.inf:  # then only the kinks are not concave
            if self._is_late():
                return
            if found := self.lagged.maximise(self.space, self.space.x_of(start), self.deadline):
                self._offer(self.space, found)
                start = found.y
            if len(start) > _POLISHED:
                return
        for point in climber.climb(start):
            self._offer(self.space, point)

    def _tighten(self, climber: Climber, smooth_optimum: Array | None) -> bool:
        """Lower the bound. True if that turned up a better plan, to begin again from."""
        assert self.best is not None
        if self._settled() or self._seconds() <= 0:
            return False
        from perishables._engine.proofs.relaxation import Relaxation  # SCS is slow to import

        centre, gaps = self.best, []
        box = ranges(self.space, smooth_optimum, self.first_bound - centre.value, self._seconds())
        if box is None:
            return False
        relaxation = Relaxation(self.space, self.space.y_of(centre.x), *box)
        for estimate in relaxation.estimates(self.deadline):
            # Plans outside the box are no better than the centre.
            self.bound = min(self.bound, max(estimate.bound, centre.value))
            self._climb(climber, estimate.y)
            if not within_gap(centre.value, self.best.value, 1e-5):
                return True
            gaps.append(self.bound - self.best.value)
            stalled = len(gaps) > _STALLED_ROUNDS and gaps[-1] > 0.98 * gaps[-_STALLED_ROUNDS]
            if self._settled() or stalled:
                break
        return False

    def _offer(self, space: Space, point: Point) -> None:
        x = self.definitions.complete(space.x_of(point.y))
        value = self.program.objective(x)
        # On a tie the later point wins, since a local optimum has the truer multipliers.
        no_worse = self.best is None or value >= self.best.value - 1e-10 * abs(value)
        if no_worse and self.program.admits(x):
            self.best = Plan(x, space.multipliers(point.z), value)
        if self.best:
            self.report(self.best.value, self.bound)

    def _conflict(self, space: Space, suspects: Array) -> Infeasible | None:
        rows = find_conflict(self.definitions, space, suspects, self._seconds())
        return None if rows is None else Infeasible(rows)

    def _closed(self, gap: float) -> bool:
        return self.best is not None and within_gap(self.best.value, self.bound, gap)

    def _settled(self) -> bool:
        assert self.best is not None
        target = self.limits.target
        if target is not None and not (
            self.best.value < target / self.program.objective_unit <= self.bound
        ):
            return True
        return self._closed(self.limits.gap)

    def _is_late(self) -> bool:
        """Whether too little time is left for another solve to reach a plan."""
        return self._seconds() <= (self.lagged.seconds_to_finish if self.lagged else 0.0)

    def _seconds(self) -> float:
        return self.deadline - time.monotonic()
