"""Tests a quadratic for concavity, and turns a solver's multipliers into a proven bound."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from perishables._common.arrays import Array
from perishables._engine.program.program import row_sizes
from perishables._engine.program.space import Point, Space

_FLAT = 1e-12  # curvature this small, beside the variable's own, is rounding


@dataclass(frozen=True)
class Factor:
    """The Cholesky factor of a curvature matrix, banded once sorted by component and period."""

    order: Array
    bands: Array

    def inverse_norm(self, vector: Array) -> float:
        """vector'·curvature⁻¹·vector"""
        sorted_ = vector[self.order]
        return float(sorted_ @ linalg.cho_solve_banded((self.bands, True), sorted_))


def factorise(curvature: sparse.csr_array, stage: Array) -> Factor | None:
    """None if the function is not concave."""
    _, component = connected_components(curvature, directed=False)
    order = np.lexsort((stage, component))
    place = np.argsort(order)
    entries = curvature.tocoo()
    row, column = place[entries.row], place[entries.col]
    lower = row >= column
    depth = (row - column)[lower]
    bands = np.zeros((depth.max(initial=0) + 1, len(order)), order="F")
    bands[depth, column[lower]] = entries.data[lower]
    bands[0] += _FLAT * np.where(bands[0] > 0, bands[0], 1.0)
    try:
        return Factor(order, linalg.cholesky_banded(bands, overwrite_ab=True, lower=True))
    except linalg.LinAlgError:
        return None


def concave_model(space: Space) -> sparse.csr_array | None:
    """The curvature, with enough added on the kinks to be concave; None if nothing is enough."""
    curvature, shift = space.objective.curvature, 0.0
    on_kinks = sparse.diags_array(row_sizes(curvature) * space.is_kink)
    while shift < 100:
        if factorise(sparse.csr_array(curvature + shift * on_kinks), space.stage):
            return sparse.csr_array(curvature + 2 * shift * on_kinks)  # or steps overshoot
        shift = max(2 * shift, 1 / 16) if space.is_kink.any() else np.inf
    return None


def proven_bound(space: Space, factor: Factor, point: Point) -> float:
    """The maximum of the Lagrangian. It bounds the objective however inexact the point is."""
    z = point.z.clip(min=0)
    residual = space.objective.gradient(point.y) + space.basis.T @ (space.matrix.T @ z)
    gain = factor.inverse_norm(residual) / 2
    return space.objective(point.y) + float(z @ space.slack(point.y)) + gain
