"""The calls to PIQP. Each minimises ½ y'·curvature·y − slope·y where rows·y + slack ≥ 0."""

from typing import Any

import numpy as np
import piqp
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.program.program import TOLERANCE, row_sizes, scaled
from perishables._engine.program.space import Point


def solve_banded(
    curvature: sparse.csr_array,
    slope: Array,
    rows: sparse.csr_array,
    slack: Array,
    staged: bool = True,
) -> Point | None:
    """`staged` picks the factorisation for variables in order of time: fast, but less stable."""
    size = float(np.abs(curvature.data).max(initial=0.0)) or 1.0
    norms = row_sizes(rows)
    solver = piqp.SparseSolver()
    kinds = piqp.KKTSolver
    solver.settings.kkt_solver = kinds.sparse_multistage if staged else kinds.sparse_ldlt
    solver.settings.iterative_refinement_always_enabled = not staged
    _configure(solver)
    unit_rows = _sorted(scaled(rows, 1 / norms, np.ones(len(slope))))
    upper = _sorted(sparse.triu(curvature) / size)
    solver.setup(upper, -slope / size, None, None, unit_rows, -slack / norms, None)
    return _solved(solver, rows, slack, size / norms)


def least_easing(rows: sparse.csr_array, slack: Array, staged: bool = True) -> Point | None:
    """The last value is the least amount that, added to every row, lets them all hold."""
    height, width = rows.shape
    eased = sparse.csr_array(sparse.bmat([[rows, np.ones((height, 1))], [None, [[1.0]]]]))
    flat, slope = sparse.csr_array((width + 1, width + 1)), np.append(np.zeros(width), -1.0)
    return solve_banded(flat, slope, eased, np.append(slack, 0.0), staged)


def solve_dense(curvature: Array, slope: Array, rows: Array, slack: Array) -> Point | None:
    solver = piqp.DenseSolver()
    _configure(solver)
    solver.setup(np.asfortranarray(curvature), -slope, None, None, np.asfortranarray(rows), -slack)
    return _solved(solver, rows, slack, 1.0)


def _configure(solver: Any) -> None:
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-10
    solver.settings.max_iter = 100


def _solved(solver: Any, rows: Any, slack: Array, z_unit: Array | float) -> Point | None:
    """Judged by the point, not the status: callers prove its quality with a bound."""
    status = solver.solve()
    y, z = np.array(solver.result.x), np.array(solver.result.z_l) * z_unit
    usable = status in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED) and np.isfinite(z).all()
    return Point(y, z) if usable and (rows @ y + slack >= -TOLERANCE / 2).all() else None


def _sorted(matrix: sparse.csr_array) -> sparse.csc_matrix:
    by_column = sparse.csc_matrix(matrix)
    by_column.sort_indices()  # PIQP reads unsorted indices without complaint, and wrongly
    return by_column
