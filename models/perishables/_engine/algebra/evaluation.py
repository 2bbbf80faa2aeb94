"""Evaluates an expression at many index tuples at once: to numbers, or to polynomials."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from perishables._common.arrays import Array
from perishables._common.errors import InputError
from perishables._engine.algebra.polynomial import Polynomials, Terms
from perishables._engine.algebra.tree import (
    Apply,
    Axis,
    Fold,
    Node,
    Position,
    Reference,
    UnsupportedAlgebra,
    Where,
    indices_in,
    symbols_in,
)

MAX_TERMS = 40_000_000
_TUPLES_AT_ONCE = 250_000

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "u-": operator.neg,
}
_OF_NUMBERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("eq", "=e="), np.equal),
    **dict.fromkeys((">=", "=g="), np.greater_equal),
    **dict.fromkeys(("<=", "=l="), np.less_equal),
    **dict.fromkeys(("power", "rPower"), np.power),
    "ne": np.not_equal,
    ">": np.greater,
    "<": np.less,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqr": np.square,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "ceil": np.ceil,
    "mod": np.fmod,
    "ifthen": np.where,
}
_FOLDS: dict[str, tuple[np.ufunc, float]] = {
    "prod": (np.multiply, 1.0),
    "smin": (np.minimum, math.inf),
    "smax": (np.maximum, -math.inf),
}


@dataclass(frozen=True)
class Grid:
    """A list of index tuples: for each running index, its position in every tuple."""

    size: int = 1
    positions: Mapping[str, Array] = field(default_factory=dict)

    def take(self, rows: Array) -> "Grid":
        return Grid(len(rows), {name: at[rows] for name, at in self.positions.items()})

    def distinct(self, names: set[str]) -> tuple["Grid", Array]:
        """The different tuples of these indices, and which of them each tuple here has."""
        key = np.zeros(self.size, dtype=np.int64)
        for name in sorted(names):
            key = key * (self.positions[name].max(initial=0) + 1) + self.positions[name]
        _, first, which = np.unique(key, return_index=True, return_inverse=True)
        return Grid(len(first), {name: self.positions[name][first] for name in names}), which

    def identity(self) -> tuple[object, ...]:
        return tuple(sorted((name, at.tobytes()) for name, at in self.positions.items()))


@dataclass(frozen=True)
class PositivePart:
    """Variables that stand for max(0, ·): each is the largest of zero and its pieces."""

    first_column: int
    grid: Grid
    pieces: Polynomials
    owner: Array
    users: set[str]  # the relations that it is in


@dataclass(frozen=True)
class Total:
    """Variables that stand for a sum over a whole set, such as Σγp over the products."""

    first_column: int
    grid: Grid
    terms: Polynomials


class Evaluator:
    """Symbols in `columns` stay unknowns; all others count as their `levels`.

    With `totals`, a sum over all other elements of a set becomes a new variable for the sum over
    all, less the element's own term. The terms then grow with the set, not with its square.
    """

    def __init__(
        self,
        levels: Mapping[str, Array],
        columns: Mapping[str, int] | None = None,
        width: int = 0,
        totals: bool = False,
    ) -> None:
        self.levels = levels
        self.columns = columns or {}
        self.width = width
        self.relation = ""  # the name of the one that is being evaluated
        self.positive_parts: dict[object, PositivePart] = {}
        self.totals: dict[object, Total] = {}
        self._makes_totals = totals

    def expand(
        self, grid: Grid, axes: tuple[Axis, ...], condition: Node | None
    ) -> tuple[Grid, Array]:
        """Run `axes` under every tuple of `grid`. Also gives the tuple that each came from."""
        shape = tuple(axis.count for axis in axes)
        count = math.prod(shape)
        if grid.size * count > MAX_TERMS:
            raise InputError(
                f"An equation of this model has {grid.size * count:,} terms on this market; the "
                f"limit is {MAX_TERMS:,}. Use fewer periods. The refunds of ex-post grow with "
                "their square, and the closed forms of the printed reading with their cube."
            )
        step = max(1, _TUPLES_AT_ONCE // max(count, 1))
        if condition is not None and grid.size > step:  # to hold only the tuples that pass
            starts = range(0, grid.size, step)
            some = (grid.take(np.arange(at, min(at + step, grid.size))) for at in starts)
            grids, owners = zip(*(self.expand(each, axes, condition) for each in some), strict=True)
            joined = {
                x: np.concatenate([g.positions[x] for g in grids]) for x in grids[0].positions
            }
            owner = np.concatenate([own + at for own, at in zip(owners, starts, strict=True)])
            return Grid(len(owner), joined), owner
        positions = {name: np.repeat(at, count) for name, at in grid.positions.items()}
        for axis, at in zip(axes, np.indices(shape, dtype=np.int32), strict=True):
            places = at if axis.members is None else np.array(axis.members, dtype=np.int32)[at]
            positions[axis.name] = np.tile(places.ravel(), grid.size)
        inner = Grid(grid.size * count, positions)
        owner = np.repeat(np.arange(grid.size, dtype=np.int32), count)
        if condition is None:
            return inner, owner
        kept = np.flatnonzero(self.numbers(condition, inner))
        return inner.take(kept), owner[kept]

    def numbers(self, node: Node, grid: Grid) -> Array:
        return _constant(self.evaluate(node, grid), "a condition")

    def evaluate(self, node: Node, grid: Grid) -> Polynomials:
        match node:
            case Reference():
                return self._reference(node, grid)
            case Position():
                return Polynomials(grid.positions[node.axis.name] + 1.0)
            case Where():
                kept = np.flatnonzero(self.numbers(node.condition, grid))
                return self.evaluate(node.body, grid.take(kept)).summed_into(kept, grid.size)
            case Fold():
                return self._fold(node, grid)
            case Apply("max", (0.0, inside) | (inside, 0.0)) if self.columns:
                return self._positive_part(inside, grid)
            case Apply("max" | "min" | "abs") if symbols_in(node) & self.columns.keys():
                return self.evaluate(_with_positive_parts(node), grid)
            case Apply():
                return _apply(node.operator, [self.evaluate(each, grid) for each in node.operands])
        return Polynomials(np.full(grid.size, node))

    def _reference(self, node: Reference, grid: Grid) -> Polynomials:
        symbol = node.symbol
        flat, exists = flat_places(node, grid)
        if symbol.name in self.columns:
            rows = np.arange(grid.size, dtype=np.int32)
            terms = Terms(rows, exists.astype(float), (flat + self.columns[symbol.name],))
            return Polynomials(np.zeros(grid.size), (terms,))
        values = np.ravel(np.asarray(self.levels[symbol.name], dtype=float))[flat]
        return Polynomials(np.where(exists, values, 0.0))

    def _fold(self, node: Fold, grid: Grid) -> Polynomials:
        if (own := _index_left_out(node)) is not None:
            has_unknowns = bool(symbols_in(node.body) & self.columns.keys())
            if not has_unknowns or (self._makes_totals and node.axes[0].count > 1):
                return self._sum_of_others(node, grid, grid.positions[own])
        inner, owner = self.expand(grid, node.axes, node.condition)
        body = self.evaluate(node.body, inner)
        if node.operator == "sum":
            return body.summed_into(owner, grid.size)
        if node.operator not in _FOLDS:
            raise UnsupportedAlgebra(f"`{node.operator}`")
        combine, neutral = _FOLDS[node.operator]
        folded = np.full(grid.size, neutral)
        combine.at(folded, owner, _constant(body, f"`{node.operator}`"))
        return Polynomials(folded)

    def _sum_of_others(self, node: Fold, grid: Grid, own: Array) -> Polynomials:
        (axis,) = node.axes
        outer, which = grid.distinct(indices_in(node.body) - {axis.name})
        inner, owner = self.expand(outer, node.axes, None)
        body = self.evaluate(node.body, inner)
        # Terms before plus terms after: taking the own term off a total could lose the others.
        terms = body.constant.reshape(outer.size, axis.count)
        others = np.zeros(terms.shape)
        others[:, 1:] += terms[:, :-1].cumsum(axis=1)
        others[:, :-1] += terms[:, :0:-1].cumsum(axis=1)[:, ::-1]
        constant = others[which, own]
        if not body.terms:
            return Polynomials(constant)
        if body.degree > 1:
            raise UnsupportedAlgebra("a product of variables in a sum over the other products")
        if (key := (node, outer.identity())) not in self.totals:
            summed = Polynomials(0 * body.constant, body.terms).summed_into(owner, outer.size)
            self.totals[key] = Total(self.width, outer, summed)
            self.width += outer.size
        column = self.totals[key].first_column + which
        total = Terms(np.arange(grid.size), np.ones(grid.size), (column,))
        own_term = self.evaluate(node.body, Grid(grid.size, {**grid.positions, axis.name: own}))
        return Polynomials(constant, (total, *(-own_term).terms))

    def _positive_part(self, inside: Node, grid: Grid) -> Polynomials:
        if (key := (inside, grid.identity())) in self.positive_parts:
            return self._stand_in(self.positive_parts[key])
        match inside:
            case Apply("-", (minuend, Fold("smin", axes, condition, body))):
                # x − min(y) is the largest of the differences x − y.
                inner, owner = self.expand(grid, axes, condition)
                pieces = self.evaluate(minuend, inner) - self.evaluate(body, inner)
            case _:
                pieces, owner = self.evaluate(inside, grid), np.arange(grid.size)
        if pieces.degree > 1:
            raise UnsupportedAlgebra("`max` of a product of variables")
        if pieces.degree == 0:
            largest = np.zeros(grid.size)
            np.maximum.at(largest, owner, pieces.constant)
            return Polynomials(largest)
        self.positive_parts[key] = PositivePart(self.width, grid, pieces, owner, set())
        self.width += grid.size
        return self._stand_in(self.positive_parts[key])

    def _stand_in(self, part: PositivePart) -> Polynomials:
        part.users.add(self.relation)
        rows = np.arange(part.grid.size)
        stand_in = Terms(rows, np.ones(len(rows)), (part.first_column + rows,))
        return Polynomials(np.zeros(len(rows)), (stand_in,))


def _index_left_out(node: Fold) -> str | None:
    """j, if this is a sum over all k but j of something that does not depend on j."""
    match node:
        case Fold("sum", (summed,), Apply("ne", (Position(first), Position(own))), body):
            whole = first == summed and own.root == summed.root and summed.members is None
            if whole and own.name != summed.name and own.name not in indices_in(body):
                return own.name
    return None


def flat_places(node: Reference, grid: Grid) -> tuple[Array, Array]:
    """The place in the flattened symbol at each tuple, and whether there is such a place."""
    flat = np.zeros(grid.size, dtype=np.int32)
    exists = np.ones(grid.size, dtype=bool)
    for index, length in zip(node.indices, node.symbol.shape, strict=True):
        at: Any = index.shift if index.axis is None else grid.positions[index.axis]
        if index.axis is not None and index.shift:
            # As in GAMS, a lag or lead past the end of its set makes the term vanish.
            at = at + index.shift
            exists &= (at >= 0) & (at < length)
            at = at.clip(0, length - 1)
        flat *= length
        flat += at
    return flat, exists


def _with_positive_parts(node: Apply) -> Node:
    """max, min and abs in terms of max(·, 0)."""

    def excess(x: Node, y: Node) -> Node:
        return Apply("max", (Apply("-", (x, y)), 0.0))

    first, last = node.operands[0], node.operands[-1]
    if len(node.operands) > 2:
        raise UnsupportedAlgebra(f"`{node.operator}` of more than two expressions with variables")
    if node.operator == "abs":
        return Apply("+", (excess(first, 0.0), excess(0.0, first)))
    if node.operator == "max":
        return Apply("+", (last, excess(first, last)))
    return Apply("-", (first, excess(first, last)))


def _apply(name: str, operands: list[Polynomials]) -> Polynomials:
    first, last = operands[0], operands[-1]
    if name in _ARITHMETIC:
        return _ARITHMETIC[name](*operands)
    if first.terms and (name == "sqr" or (name == "power" and (last.constant == 2).all())):
        return first * first
    with np.errstate(all="ignore"):  # the program is checked for numbers that are not finite
        if name == "/":
            return first * Polynomials(1 / _constant(last, "a divisor"))
        if name not in _OF_NUMBERS:
            raise UnsupportedAlgebra(f"`{name}`")
        numbers = [_constant(each, f"`{name}`") for each in operands]
        return Polynomials(np.asarray(_OF_NUMBERS[name](*numbers), dtype=float))


def _constant(value: Polynomials, place: str) -> Array:
    if value.terms:
        raise UnsupportedAlgebra(f"variables in {place}")
    return value.constant
