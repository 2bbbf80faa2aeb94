"""The questions that HiGHS answers: why there is no plan, what would give one, and whether
revenue can grow without limit."""

from typing import Any

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._common.errors import EngineError
from perishables._engine.program.definitions import Definitions
from perishables._engine.program.program import FAR, TOLERANCE, Program
from perishables._engine.program.space import Space, shortened
from perishables._engine.solvers.quadratic_solvers import least_easing

_MANY_ROWS = 1000
_NUMERICAL_TROUBLE = 4


def minimise(cost: Array, seconds: float, **constraints: Any) -> Any:
    from scipy.optimize import linprog  # slow to import, and most solves never need it

    tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    for method, options in (("highs-ds", tolerances), ("highs-ipm", {"presolve": False})):
        limit = {"time_limit": max(seconds, 1.0)}
        found = linprog(cost, method=method, options=options | limit, **constraints)
        if found.status != _NUMERICAL_TROUBLE:
            break
    return found


def find_conflict(
    definitions: Definitions, space: Space, suspects: Array, seconds: float
) -> Array | None:
    """Weights on a minimal set of rows that cannot hold together, if `suspects` contain one.

    Weights under which the rows add up to 0 ≥ 1 are a certificate (Farkas). At a vertex of the
    set of such weights, no row with a positive weight can be spared (Gleeson and Ryan, 1990).
    """
    if len(suspects) > _MANY_ROWS:
        binding = _binding_when_eased(space, suspects)
        if not len(binding):
            return None
        if (found := _conflict_among(definitions, space, binding, seconds)) is not None:
            return found
    return _conflict_among(definitions, space, suspects, seconds) if len(suspects) else None


def _conflict_among(
    definitions: Definitions, space: Space, suspects: Array, seconds: float
) -> Array | None:
    matrix = space.coefficients(suspects)
    matrix = matrix[:, np.unique(matrix.indices)]
    system = sparse.vstack([matrix.T, sparse.csr_array(space.opening_slack[None, suspects])])
    target = np.append(np.zeros(matrix.shape[1]), -1.0)
    found = minimise(np.ones(len(suspects)), seconds, A_eq=system, b_eq=target)
    if found.status != 0:
        return None
    z = np.zeros(len(space.rows))
    z[suspects] = np.where(found.x > 1e-12 * found.x.max(), found.x / found.x.max(), 0.0)
    weights = space.multipliers(z)
    return weights if proves_no_plan(definitions, weights) else None


def _binding_when_eased(space: Space, rows: Array) -> Array:
    """The rows that bind when all are eased just enough to hold. Few, and quick to find."""
    matrix = space.coefficients(rows)
    used = np.unique(matrix.indices)
    matrix = matrix[:, used[np.argsort(space.stage[used], kind="stable")]]
    point = least_easing(matrix, space.opening_slack[rows])
    if point is None:
        return rows
    return rows[(point.z[:-1] > 1e-10) & (point.y[-1] > TOLERANCE / 100)]


def proves_no_plan(definitions: Definitions, weights: Array) -> bool:
    """Check a certificate against the program's own rows.

    Rounding leaves a trace of the prices in the weighted sum, so this asks that the sum stays
    negative even if each trace is multiplied by a thousand times the price at which demand ends.
    """
    program = definitions.program
    if (weights[~program.equality] < 0).any():
        return False
    full = definitions.with_own_multipliers(np.zeros(len(program.unit)), weights)
    trace = np.abs(program.matrix.T @ full)[definitions.free].sum()
    return bool(weights @ program.slack(definitions.origin) + 1e3 * trace < 0)


def least_increase(
    definitions: Definitions, parameter: str, seconds: float, unlimited: str | None = None
) -> Array | None:
    """The smallest total rise in a pinned parameter that gives a plan; None if none does."""
    program = definitions.program
    slack = program.slack(definitions.origin)
    slack[definitions.rows] = 0.0
    kept = (slack < FAR) & ~program.kinks.rows
    lowest = np.full(len(program.unit), -np.inf)
    for name in filter(None, (parameter, unlimited)):
        kept[program.pins[name]] = False
        lowest[program.blocks[name].columns] = 0.0
    block = program.blocks[parameter]
    cost = np.zeros(len(program.unit))
    cost[block.columns] = program.unit[block.columns] / program.unit[block.columns].max()
    equal, above = kept & program.equality, kept & ~program.equality
    found = minimise(
        cost,
        seconds,
        A_eq=program.matrix[equal],
        b_eq=-slack[equal],
        A_ub=-shortened(program.matrix[above], definitions),
        b_ub=slack[above],
        bounds=np.column_stack([lowest, np.full_like(lowest, np.inf)]),
    )
    if found.status == 2:
        return None
    if found.status != 0:
        raise TimeoutError(found.message)
    rise = np.where(found.x > TOLERANCE / 100, found.x, 0.0)
    return program.levels(rise)[parameter]


def cheapest_point(program: Program, cost: Array, seconds: float) -> Array | None:
    """A point that meets every row at the least cost·x; None if no point does."""
    equal = program.equality
    above = ~equal & (program.constant < FAR)
    found = minimise(
        cost / cost.max(),
        seconds,
        A_eq=program.matrix[equal],
        b_eq=-program.constant[equal],
        A_ub=-program.matrix[above],
        b_ub=program.constant[above],
        bounds=(None, None),
    )
    if found.status not in (0, 2):
        raise EngineError(f"The linear program did not finish: {found.message}")
    return found.x


def find_ray(space: Space, start: Array, seconds: float) -> Array | None:
    """A direction along which a feasible plan stays feasible and revenue grows without limit."""
    near = np.flatnonzero(space.near)
    rows, objective = space.coefficients(near), space.objective
    total_price = space.basis.T @ space.program.decision.astype(float)
    random = np.random.default_rng(0)
    aims = [total_price, objective.gradient(start)]
    aims += [space.basis.T @ random.uniform(0, 1, len(space.origin)) ** 4 for _ in range(6)]
    for aim in aims:
        found = minimise(-aim, seconds, A_ub=-rows, b_ub=np.zeros(len(near)), bounds=(-1, 1))
        if found.status != 0 or np.abs(found.x).max() < 0.5:
            if aim is total_price:
                return None  # no price can rise for ever
            continue
        ray, bend = found.x, objective.curvature @ found.x
        if (rows @ ray < -1e-9).any() or ray @ bend > 1e-9:
            continue
        if ray @ bend < -1e-9:
            return ray
        # Revenue is linear along the ray. It rises if it does so from any feasible plan.
        best = minimise(
            bend, seconds, A_ub=-rows, b_ub=space.opening_slack[near], bounds=(-FAR, FAR)
        )
        if best.status == 0 and objective.gradient(best.x) @ ray > 1e-6:
            return ray
    return None
