"""The sparse program: maximise a quadratic subject to linear rows, all in scaled units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.algebra.evaluation import Grid
from perishables._engine.algebra.tree import Relation, Symbol

# Rows and variables are scaled to about one, so these hold in any units.
ROUNDING = 1e-15  # of a sum, relative to the sizes of its terms
TOLERANCE = 1e-7
FAR = 1e6  # a row with this much slack, such as a stock that means "plenty", cannot matter


@dataclass(frozen=True)
class Quadratic:
    """constant + slope·x − ½ x'·curvature·x, which is concave if `curvature` is semidefinite."""

    constant: float
    slope: Array
    curvature: sparse.csr_array

    def __call__(self, x: Array) -> float:
        return float(self.constant + x @ (self.slope - self.curvature @ x / 2))

    def gradient(self, x: Array) -> Array:
        return self.slope - self.curvature @ x

    def replacing(self, column: int, by: "Quadratic") -> "Quadratic":
        """With a column that enters linearly replaced by a function of the others."""
        weight, slope = self.slope[column], self.slope.copy()
        slope[column] = 0.0
        return Quadratic(
            self.constant + weight * by.constant,
            slope + weight * by.slope,
            self.curvature + weight * by.curvature,
        )

    def substituted(self, origin: Array, basis: sparse.csr_array) -> "Quadratic":
        """The same function of y, where x = origin + basis·y."""
        curvature = sparse.csr_array(basis.T @ (self.curvature @ basis))
        return Quadratic(self(origin), basis.T @ self.gradient(origin), curvature)


@dataclass(frozen=True)
class Block:
    symbol: Symbol
    columns: slice


@dataclass(frozen=True)
class Family:
    """The rows of one equation."""

    relation: Relation
    grid: Grid
    rows: slice


@dataclass(frozen=True)
class ObjectiveLink:
    """An equation that only passes a value on to a scalar such as V, and was substituted."""

    relation: Relation
    column: int
    level: Quadratic
    marginal: float


@dataclass(frozen=True)
class Kinks:
    """Variables that stand for positive parts; each is the largest of zero and its pieces."""

    columns: Array
    pieces: sparse.csr_array
    offsets: Array
    owner: Array
    is_cost: Array  # mask of those that can only lower the objective, such as refunds
    of_row: Array  # for each row of the program, the variable that it holds up, or −1
    either_tight: Array  # pairs of those rows, one of which has no slack at the true value

    @property
    def rows(self) -> Array:
        """Mask of the rows that hold the variables up."""
        return self.of_row >= 0

    def levels(self, piece_values: Array) -> Array:
        largest = np.zeros(len(self.columns))
        np.maximum.at(largest, self.owner, piece_values)
        return largest


@dataclass(frozen=True)
class Program:
    """A row holds when matrix·x + constant is at least zero, or zero where `equality` is set."""

    objective: Quadratic
    objective_unit: float
    links: tuple[ObjectiveLink, ...]
    blocks: dict[str, Block]
    data: Mapping[str, Array]  # the parameters that it was made with
    unit: Array
    stage: Array  # the period of each column
    product: Array  # the product of each column
    row_product: Array  # the product that a row is stated for, or −1
    tolerance: Array  # of each row; below TOLERANCE where a stock is small beside its demand
    decision: Array  # mask of the columns that the equalities do not define
    is_state: Array  # mask of the columns that they are meant to define
    subject: Array  # the column that stands alone on a row's left side, or −1
    matrix: sparse.csr_array
    constant: Array
    row_unit: Array
    equality: Array
    family: Array  # the same number for the rows of one equation
    families: tuple[Family, ...]
    pins: dict[str, slice]  # the rows that hold a parameter's columns at its data
    kinks: Kinks
    total_rows: Array  # the rows that define the evaluator's totals; `subject` has their columns
    doubtful_costs: bool  # whether `kinks.is_cost` is yet to be shown
    negligible: float  # an objective this small counts as zero

    def slack(self, x: Array) -> Array:
        return self.matrix @ x + self.constant

    def allowance(self, x: Array) -> Array:
        """The violation that each row may have, which is small beside the numbers in it."""
        terms = self._magnitudes @ np.abs(x) + np.abs(self.constant)
        # A row on prices alone is judged by the prices in it, which may be far below their unit.
        own_size = np.where(self._has_state, np.inf, TOLERANCE * np.maximum(terms, self._least))
        rounding = ROUNDING * terms
        rounding = np.where(
            self.equality, 100 * rounding, np.minimum(rounding, 1e3 * self.tolerance)
        )
        return np.minimum(self.tolerance, own_size) + rounding

    def admits(self, x: Array) -> bool:
        slack = self.slack(x)
        return bool((np.where(self.equality, np.abs(slack), -slack) <= self.allowance(x)).all())

    def levels(self, x: Array) -> dict[str, Array]:
        """Every column in the user's units, by the name of its symbol."""
        values = x * self.unit
        return {name: values[b.columns].reshape(b.symbol.shape) for name, b in self.blocks.items()}

    def point(self, levels: Mapping[str, Array]) -> Array:
        """The reverse of `levels`. Columns without a level are zero."""
        x = np.zeros(len(self.unit))
        for name in levels.keys() & self.blocks.keys():
            x[self.blocks[name].columns] = np.ravel(levels[name])
        return x / self.unit

    def function_of(self, scalar: str) -> Quadratic:
        """A scalar that was substituted, such as R, in terms of the columns that were not."""
        slope = np.zeros(len(self.unit))
        slope[self.blocks[scalar].columns] = self.unit[self.blocks[scalar].columns]
        function = Quadratic(0.0, slope, sparse.csr_array((len(slope), len(slope))))
        for link in self.links:
            function = function.replacing(link.column, link.level)
        return function

    @cached_property
    def _least(self) -> Array:
        """A size for the rows without a constant, that of the smallest limit on a price."""
        limits = np.abs(self.constant[~self._has_state & (self.constant != 0)])
        return (self.constant == 0) * limits.min(initial=1.0)

    @cached_property
    def _has_state(self) -> Array:
        return self._magnitudes @ (~self.decision).astype(float) > 0

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)


def reduce_rows(
    operation: np.ufunc, matrix: sparse.csr_array, values: Array, empty: float
) -> Array:
    """Combine, row by row, `values` that line up with the stored entries of `matrix`."""
    filled = np.diff(matrix.indptr) > 0
    combined = np.full(matrix.shape[0], empty, dtype=values.dtype)
    combined[filled] = operation.reduceat(values, matrix.indptr[:-1][filled])
    return combined


def row_sizes(matrix: sparse.csr_array) -> Array:
    """The largest coefficient of each row; one for an empty row."""
    return reduce_rows(np.maximum, matrix, np.abs(matrix.data), 1.0)


def scaled(matrix: sparse.csr_array, rows: Array | float, columns: Array) -> sparse.csr_array:
    by_row = np.repeat(np.broadcast_to(rows, matrix.shape[0]), np.diff(matrix.indptr))
    data = matrix.data * by_row * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def selector(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """A matrix with ones at the given places."""
    places = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((np.ones(len(rows)), places), shape=shape)


def ties(matrix: sparse.csr_array) -> sparse.csr_array:
    """A graph in which the columns of each row are connected."""
    leader = reduce_rows(np.minimum, matrix, matrix.indices, 0)
    width = matrix.shape[1]
    return selector(np.repeat(leader, np.diff(matrix.indptr)), matrix.indices, (width, width))
