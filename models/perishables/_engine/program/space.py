"""A program with its definitions substituted: inequalities in independent variables only."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.program.definitions import Basis, Definitions
from perishables._engine.program.program import FAR, Program, Quadratic, selector


@dataclass(frozen=True)
class Point:
    """Values of a Space's variables, and a multiplier of zero or more for each of its rows."""

    y: Array
    z: Array


@dataclass(frozen=True)
class Space:
    """x = origin + basis·y, and row i holds when opening_slack[i] + matrix[i]·basis·y ≥ 0.

    The product of `matrix` and `basis` is dense, so it is formed only for rows that are needed.
    """

    program: Program
    origin: Array
    columns: Array  # the program's column for each y
    basis: sparse.csr_array
    rows: Array  # the program's row for each row here
    sign: Array
    matrix: sparse.csr_array
    opening_slack: Array

    @cached_property
    def objective(self) -> Quadratic:
        return self.program.objective.substituted(self.origin, self.basis)

    @property
    def stage(self) -> Array:
        return self.program.stage[self.columns]

    @property
    def is_kink(self) -> Array:
        return np.isin(self.columns, self.program.kinks.columns)

    @property
    def near(self) -> Array:
        """Mask of the rows that could bind at any sensible price."""
        return self.opening_slack < FAR

    def slack(self, y: Array) -> Array:
        return self.opening_slack + self.matrix @ (self.basis @ y)

    def coefficients(self, rows: Array) -> sparse.csr_array:
        return _without_rounding(self.matrix[rows] @ self.basis)

    def x_of(self, y: Array) -> Array:
        return self.origin + self.basis @ y

    def y_of(self, x: Array) -> Array:
        return (x - self.origin)[self.columns]

    def multipliers(self, z: Array) -> Array:
        """z, by the program's rows."""
        return np.bincount(self.rows, z * self.sign, len(self.program.constant)).astype(float)

    def without_kinks(self, keep_their_rows: bool) -> "Space":
        """Positive parts set to zero: by force if their rows stay, by neglect if not."""
        smooth = ~self.is_kink
        if smooth.all():
            return self
        kept = ~self.program.kinks.rows[self.rows] | keep_their_rows
        origin = self.origin.copy()
        origin[self.program.kinks.columns] = 0.0
        return replace(
            self,
            origin=origin,
            columns=self.columns[smooth],
            basis=self.basis[:, smooth],
            rows=self.rows[kept],
            sign=self.sign[kept],
            matrix=self.matrix[kept],
            opening_slack=(self.sign * self.program.slack(origin)[self.rows])[kept],
        )


def space_of(definitions: Definitions, basis: Basis) -> Space:
    program = definitions.program
    inequalities = np.flatnonzero(~program.equality)
    # An equality that defines nothing stays on as two inequalities.
    unused = np.setdiff1d(np.flatnonzero(program.equality), definitions.rows)
    rows = np.concatenate([inequalities, unused, unused])
    sign = np.where(np.arange(len(rows)) < len(rows) - len(unused), 1.0, -1.0)
    matrix = sparse.vstack([program.matrix[rows[sign > 0]], -program.matrix[unused]], format="csr")
    opening_slack = sign * program.slack(definitions.origin)[rows]
    matrix = shortened(matrix, definitions)
    return Space(program, definitions.origin, *basis, rows, sign, matrix, opening_slack)


def shortened(matrix: sparse.csr_array, definitions: Definitions) -> sparse.csr_array:
    """Swap price terms for the variable that a definition gives them, as in (13) for demand.

    Adding a definition to a row never changes its meaning, so a chance match does no harm.
    """
    if not len(definitions.rows):
        return matrix
    # Rows whose price terms are in proportion give the same ratio at two random points.
    decision = definitions.program.decision
    probes = np.random.default_rng(0).uniform(1, 2, (len(decision), 2)) * decision[:, None]
    known, asked = definitions.matrix @ probes, matrix @ probes
    with np.errstate(all="ignore"):
        known_ratio, ratio = known[:, 0] / known[:, 1], asked[:, 0] / asked[:, 1]
        order = np.argsort(known_ratio)
        place = np.searchsorted(known_ratio[order], ratio - 1e-13 * np.abs(ratio))
        twin = order[place.clip(max=len(order) - 1)]
        rows = np.flatnonzero(np.abs(known_ratio[twin] / ratio - 1) < 1e-13)
    pairing = selector(rows, twin[rows], (len(asked), len(known)))
    pairing.data *= asked[rows, 0] / known[twin[rows], 0]
    return _without_rounding(matrix - pairing @ definitions.matrix)


def _without_rounding(matrix: sparse.csr_array) -> sparse.csr_array:
    """What is left where terms cancel would count in full once its row is scaled."""
    matrix.data[np.abs(matrix.data) < 1e-14] = 0.0
    matrix.eliminate_zeros()
    return matrix
