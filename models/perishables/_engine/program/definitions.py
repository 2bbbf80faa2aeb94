"""The equalities of a program, read as definitions of demand, sales and stock from prices."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from perishables._common.arrays import Array
from perishables._engine.algebra.tree import UnsupportedAlgebra
from perishables._engine.program.program import Program, reduce_rows, selector

_LARGEST_BLOCK = 600
_WORST_CONDITION = 1e5

Basis = tuple[Array, sparse.csr_array]  # the independent columns, and every column from them


class Definitions:
    """Row `rows[i]` defines column `columns[i]`; the columns `free` are the seller's to choose."""

    def __init__(self, program: Program) -> None:
        self.program = program
        for self.rows, self.columns in reversed(list(_pairings(program))):
            self.matrix = program.matrix[self.rows]
            square = sparse.csc_array(self.matrix[:, self.columns])
            with suppress(RuntimeError):  # singular: some equalities then stay as constraints
                # Pivoting on the diagonal keeps a stock of 1e12 from rounding away the sales.
                self._solve = splu(square, diag_pivot_thresh=0.0).solve
                break
        else:
            raise UnsupportedAlgebra("equalities that do not determine their variables")
        taken = np.append(self.columns, [link.column for link in program.links])
        self.free = np.setdiff1d(np.arange(len(program.unit)), taken)
        self._drop_idle_columns()
        self.origin = self.complete(np.zeros(len(program.unit)))

    def _direction(self, moved: Array) -> Array:
        """How every column changes when these free ones make a random move."""
        change = np.zeros(len(self.program.unit))
        change[moved] = np.random.default_rng(0).uniform(1, 2, len(moved))
        change[self.columns] = -self._solve(self.matrix @ change)
        return change

    def _drop_idle_columns(self) -> None:
        """The printed (6) leaves open how stock is split among segments, and nothing cares."""
        program = self.program
        undefined = self.free[program.is_state[self.free]]
        change, objective = self._direction(undefined), program.objective
        effects = program.matrix @ change, objective.curvature @ change, objective.slope * change
        if all(np.abs(effect).max() < 1e-12 for effect in effects):
            self.free = np.setdiff1d(self.free, undefined)

    def complete(self, x: Array) -> Array:
        """x with every column worked out again from the free ones."""
        kinks, done = self.program.kinks, np.zeros_like(x)
        done[self.free] = x[self.free]
        done[self.columns] = -self._solve(self.matrix @ done + self.program.constant[self.rows])
        done[kinks.columns] = kinks.levels(kinks.pieces @ done + kinks.offsets)
        for link in reversed(self.program.links):
            done[link.column] = link.level(done)
        return done

    def response(self, shift: Array) -> Array:
        """How the defined columns move when `shift` is added to the constants of the rows."""
        change = np.zeros(len(self.program.unit))
        change[self.columns] = -self._solve(shift[self.rows])
        return change

    def with_own_multipliers(self, gradient: Array, multipliers: Array) -> Array:
        """Add the multipliers that make the defined columns stationary."""
        full = multipliers.copy()
        pull = gradient + self.program.matrix.T @ multipliers
        full[self.rows] = -self._solve(pull[self.columns], trans="T")
        return full

    @cached_property
    def price_basis(self) -> Basis:
        """Every column in terms of the free ones. Dense in time, so best for small programs."""
        width, count = len(self.program.unit), len(self.free)
        given = sparse.csc_array(self.matrix[:, self.free])
        chunks = [
            sparse.csc_array(-self._solve(given[:, start : start + 256].toarray()))
            for start in range(0, count, 256)
        ]
        defined = sparse.hstack(chunks, format="csr")
        place = selector(self.columns, np.arange(len(self.rows)), (width, len(self.rows)))
        return self.free, selector(self.free, np.arange(count), (width, count)) + place @ defined

    def banded_basis(self, eliminated: tuple[str, ...]) -> Basis:
        """Substitute the `eliminated` variables in turn, each through equations of one period.

        With stock left as the unknown, every row and the objective reach over at most four
        periods. Where that fails (no recursion, or prices that demand does not determine), this
        is the price basis.
        """
        program, width = self.program, len(self.program.unit)
        alive = self._direction(self.free) != 0  # the rest do not depend on any price
        moving = alive[self.columns]
        remaining = self.matrix[moving] @ _identity_on(alive)
        family = program.family[self.rows[moving]]
        steps = []
        for name in (name for name in eliminated if name in program.blocks):
            wanted = np.zeros(width, dtype=bool)
            wanted[program.blocks[name].columns] = True
            density = np.diff(remaining.indptr)
            by_density = sorted(set(family), key=lambda each: density[family == each].mean())
            for each in by_density:
                solved = _solve_for(remaining[family == each], wanted & alive)
                if solved is not None:
                    columns, step = solved
                    alive[columns] = False
                    steps.append(step)
                    remaining, family = remaining[family != each] @ step, family[family != each]
        if len(family):
            return self.price_basis
        kept = np.flatnonzero(alive)
        basis = selector(kept, np.arange(len(kept)), (width, len(kept)))
        for step in reversed(steps):
            basis = step @ basis
        return kept, basis


def _pairings(program: Program) -> Iterator[tuple[Array, Array]]:
    """Longer and longer lists of equalities, each with the column that it is to define.

    `x = …` defines x, if nothing has yet. Other equalities are matched to columns that are left.
    A price is defined only by a row that fixes it at a number.
    """
    matrix, subject = program.matrix, program.subject
    rows = columns = np.zeros(0, dtype=int)
    stated = np.flatnonzero(program.equality & (subject >= 0))
    stated = stated[matrix[stated, subject[stated]] != 0] if len(stated) else stated
    is_fixing = np.diff(matrix.indptr)[stated] == 1
    others = ~program.is_state & ~program.decision
    for kind in (program.is_state, others):
        own = stated[kind[subject[stated]] | (program.decision[subject[stated]] & is_fixing)]
        own = own[~np.isin(subject[own], columns) & ~np.isin(own, rows)]
        own = own[np.unique(subject[own], return_index=True)[1]]
        rows, columns = np.append(rows, own), np.append(columns, subject[own])
        spare = np.setdiff1d(np.flatnonzero(program.equality), rows)
        if kind is program.is_state:  # leave a user's `x = …` for x
            spare = spare[(subject[spare] < 0) | ~others[subject[spare]]]
        if len(spare) and len(left := np.setdiff1d(np.flatnonzero(kind), columns)):
            yield rows, columns
            match = maximum_bipartite_matching(matrix[spare][:, left], perm_type="column")
            rows = np.append(rows, spare[match >= 0])
            columns = np.append(columns, left[match[match >= 0]])
        yield rows, columns


def _identity_on(mask: Array) -> sparse.csr_array:
    at = np.flatnonzero(mask)
    return selector(at, at, (len(mask), len(mask)))


def _solve_for(rows: sparse.csr_array, wanted: Array) -> tuple[Array, sparse.csr_array] | None:
    """The wanted columns that these equalities fix, and the matrix that substitutes them."""
    used = np.zeros(len(wanted), dtype=bool)
    used[rows.indices] = True
    used &= wanted
    columns = np.flatnonzero(used)
    if len(columns) != rows.shape[0]:
        return None
    inverse = _block_inverse(rows[:, columns])
    if inverse is None:
        return None
    others = _identity_on(~used)
    place = selector(columns, np.arange(len(columns)), (len(wanted), len(columns)))
    return columns, others - place @ (inverse @ (rows @ others))


def _block_inverse(square: sparse.csr_array) -> sparse.csr_array | None:
    """The inverse of a matrix that falls into small, well-conditioned square blocks."""
    size = square.shape[0]
    if (np.diff(square.indptr) == 0).any():
        return None
    entries = square.tocoo()
    # Tie each column to the first column of every row that it is in.
    leader = reduce_rows(np.minimum, square, square.indices, 0)
    ties = selector(leader[entries.row], entries.col, square.shape)
    count, column_block = connected_components(ties, directed=False)
    row_block = column_block[leader]
    sizes = np.bincount(column_block)
    if sizes.max() > _LARGEST_BLOCK or (np.bincount(row_block, minlength=count) != sizes).any():
        return None
    parts = []
    for side in np.unique(sizes):
        rows, columns = (
            _members(block, sizes == side, side) for block in (row_block, column_block)
        )
        row_at, column_at = np.zeros((2, size), dtype=int)
        row_at[rows.ravel()], column_at[columns] = np.arange(rows.size), np.arange(side)
        inside = sizes[row_block[entries.row]] == side
        blocks = np.zeros((rows.size, side))
        blocks[row_at[entries.row[inside]], column_at[entries.col[inside]]] = entries.data[inside]
        try:
            inverses = np.linalg.inv(blocks.reshape(-1, side, side))
        except np.linalg.LinAlgError:
            return None
        if np.abs(inverses).max() > _WORST_CONDITION:  # rows are scaled to a largest entry of one
            return None
        down, across = np.broadcast_arrays(columns[:, :, None], rows[:, None, :])
        parts.append((inverses.ravel(), down.ravel(), across.ravel()))
    values, down, across = (np.concatenate(each) for each in zip(*parts, strict=True))
    places = down.astype(np.int32), across.astype(np.int32)
    return sparse.csr_array((values, places), shape=square.shape)


def _members(block: Array, chosen: Array, side: int) -> Array:
    """The indices in each chosen block, a block to a row."""
    order = np.argsort(block, kind="stable")
    return order[chosen[block[order]]].reshape(-1, side)
