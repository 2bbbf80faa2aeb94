"""Plain copies of GAMSPy's expression nodes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from perishables._common.errors import EngineError


class UnsupportedAlgebra(EngineError):
    """The equations use something that the open engine does not translate."""

    def __str__(self) -> str:
        what, *equation = self.args
        place = f" in equation {equation[0]}" if equation else ""
        return f"The open engine does not support {what}{place}."


@contextmanager
def within(equation: str) -> Iterator[None]:
    """Name the equation in any refusal."""
    try:
        yield
    except UnsupportedAlgebra as refusal:
        raise UnsupportedAlgebra(refusal.args[0], equation) from None


@dataclass(frozen=True)
class Axis:
    """The set `root`, an alias of it, or the subset of it with these `members`."""

    name: str
    root: str
    labels: tuple[str, ...]
    members: tuple[int, ...] | None = None

    @property
    def count(self) -> int:
        return len(self.labels if self.members is None else self.members)

    @cached_property
    def places(self) -> dict[str, int]:
        return {label.casefold(): i for i, label in enumerate(self.labels)}

    def renamed(self, name: str) -> "Axis":
        return replace(self, name=name)


@dataclass(frozen=True, eq=False)
class Symbol:
    """A parameter or a variable."""

    name: str
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Index:
    """A running index plus a lag or lead; with no axis, the element at `shift`."""

    axis: str | None
    shift: int


@dataclass(frozen=True)
class Reference:
    symbol: Symbol
    indices: tuple[Index, ...]


@dataclass(frozen=True)
class Position:
    """ord(axis)"""

    axis: Axis


@dataclass(frozen=True)
class Apply:
    operator: str
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Where:
    body: "Node"
    condition: "Node"


@dataclass(frozen=True)
class Fold:
    """sum, prod, smin or smax"""

    operator: str
    axes: tuple[Axis, ...]
    condition: "Node | None"
    body: "Node"


Node = float | Reference | Position | Apply | Where | Fold


@dataclass(frozen=True)
class Relation:
    """An equation or inequality, for all tuples of `axes` that meet the condition."""

    name: str
    axes: tuple[Axis, ...]
    condition: Node | None
    left: Node
    sense: str
    right: Node

    @property
    def symbols(self) -> set[str]:
        """The names of the parameters and variables on its two sides."""
        return symbols_in(self.left) | symbols_in(self.right)


def symbols_in(node: Node | None) -> set[str]:
    """The names of the parameters and variables in an expression."""
    match node:
        case Reference():
            return {node.symbol.name}
        case Apply():
            return set().union(*map(symbols_in, node.operands))
        case Where() | Fold():
            return symbols_in(node.body) | symbols_in(node.condition)
    return set()


def indices_in(node: Node | None) -> set[str]:
    """The names of the indices that an expression depends on."""
    match node:
        case Reference():
            return {index.axis for index in node.indices if index.axis is not None}
        case Position():
            return {node.axis.name}
        case Apply():
            return set().union(*map(indices_in, node.operands))
        case Where():
            return indices_in(node.body) | indices_in(node.condition)
        case Fold():
            inside = indices_in(node.body) | indices_in(node.condition)
            return inside - {axis.name for axis in node.axes}
    return set()
