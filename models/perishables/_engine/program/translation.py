"""Turns the equations of a model into a scaled sparse Program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.algebra.evaluation import Evaluator, Grid, PositivePart, flat_places
from perishables._engine.algebra.polynomial import Polynomials
from perishables._engine.algebra.tree import Reference, Relation, Symbol, UnsupportedAlgebra, within
from perishables._engine.program.kinks import stand_in_rows
from perishables._engine.program.program import (
    Block,
    Family,
    ObjectiveLink,
    Program,
    Quadratic,
    row_sizes,
    scaled,
    selector,
)


@dataclass(frozen=True)
class Equations:
    """A model as trees, with the little that the engine is told about its symbols."""

    relations: tuple[Relation, ...]
    symbols: Mapping[str, Symbol]
    data: Mapping[str, Array]  # the values of those symbols that are parameters
    objective: str
    decision: str  # the variable from which the equalities define all others
    time: str  # the set of periods
    products: str  # the set whose elements are only weakly tied to each other
    units: Mapping[str, Array]  # typical sizes, for it and the variables that follow from it


@dataclass(frozen=True)
class _Rows:
    matrix: sparse.csr_array
    constant: Array
    equality: bool


def translate(equations: Equations, pinned: Sequence[str] = ()) -> Program:
    """The `pinned` parameters become columns held at their data, which gives them marginals."""
    blocks, width = {}, 0
    for name, symbol in equations.symbols.items():
        if name not in equations.data or name in pinned:
            blocks[name] = Block(symbol, slice(width, width + symbol.size))
            width += symbol.size
    evaluator = Evaluator(
        equations.data, {name: b.columns.start for name, b in blocks.items()}, width
    )
    expanded = {each.name: _expand(evaluator, each) for each in equations.relations}
    parts = evaluator.positive_parts
    unit = _units(equations, blocks, parts, evaluator.width)

    scalars = {name: sides for name, (grid, sides) in expanded.items() if not grid.positions}
    objective, links = _substitute_objective(equations, blocks, scalars, unit)
    linked = {link.relation.name for link in links}

    groups: list[_Rows] = []
    families = []
    for relation in equations.relations:
        grid, sides = expanded.pop(relation.name)
        if relation.name not in linked:
            rows = _linear_rows(relation, sides, unit)
            families.append(Family(relation, grid, _append(groups, rows)))
    pins = {
        name: _append(groups, _pin(blocks[name], equations.data[name], unit))
        for name in pinned
        if name in blocks
    }
    kinks, holding = stand_in_rows(parts, unit, width, sum(len(g.constant) for g in groups))
    if parts and any(rows.matrix[:, width:].nnz for rows in groups):
        raise UnsupportedAlgebra("`max` of variables outside the objective")
    groups += [_Rows(rows, offsets, False) for rows, offsets in holding]

    matrix = sparse.vstack([rows.matrix for rows in groups], format="csr")
    constant = np.concatenate([rows.constant for rows in groups])
    if matrix[:, [link.column for link in links]].nnz:
        raise UnsupportedAlgebra("a constraint on the scalars that carry the objective")
    row_unit = row_sizes(matrix)
    counts = [len(rows.constant) for rows in groups]
    row_product, subject = np.full((2, len(constant)), -1)
    for name, pin in pins.items():
        subject[pin] = np.r_[blocks[name].columns]
    for family in families:
        left = family.relation.left
        if isinstance(left, Reference) and left.symbol.name not in equations.data:
            places, exists = flat_places(left, family.grid)
            first = blocks[left.symbol.name].columns.start
            subject[family.rows] = np.where(exists, first + places, -1)
        row_product[family.rows] = family.grid.positions.get(equations.products, -1)
    decision = np.arange(len(unit)) >= width
    decision[blocks[equations.decision].columns] = True
    is_state = np.zeros(len(unit), dtype=bool)
    for name in equations.units.keys() & blocks.keys() - {equations.decision}:
        is_state[blocks[name].columns] = True
    objective_unit = float(np.abs(objective.curvature.data).max(initial=0.0)) or 1.0
    return Program(
        objective=_divided(objective, objective_unit),
        objective_unit=objective_unit,
        links=links,
        blocks=blocks,
        data=equations.data,
        unit=unit,
        stage=_positions(equations.time, blocks, parts, len(unit)),
        product=_positions(equations.products, blocks, parts, len(unit)),
        row_product=row_product,
        decision=decision,
        is_state=is_state,
        subject=subject,
        matrix=scaled(matrix, 1 / row_unit, np.ones(len(unit))),
        constant=constant / row_unit,
        row_unit=row_unit,
        equality=np.repeat([rows.equality for rows in groups], counts),
        family=np.repeat(np.arange(len(groups)), counts),
        families=tuple(families),
        pins=pins,
        kinks=kinks,
    )


def _expand(evaluator: Evaluator, relation: Relation) -> tuple[Grid, Polynomials]:
    """The equation's index tuples, and left side minus right side at each."""
    with within(relation.name):
        grid, _ = evaluator.expand(Grid(), relation.axes, relation.condition)
        sides = evaluator.evaluate(relation.left, grid) - evaluator.evaluate(relation.right, grid)
        numbers = [sides.constant, *(terms.weight for terms in sides.terms)]
        if not all(np.isfinite(each).all() for each in numbers):
            raise UnsupportedAlgebra("a coefficient that is infinite or undefined")
    return grid, sides


def _units(
    equations: Equations, blocks: Mapping[str, Block], parts: Sequence[PositivePart], width: int
) -> Array:
    unit = np.ones(width)
    for name, block in blocks.items():
        given = equations.units.get(name, 1.0)
        unit[block.columns] = np.broadcast_to(given, block.symbol.shape).ravel()
    for part in parts:
        sizes = row_sizes(scaled(part.pieces.linear(width), 1.0, unit))
        unit[part.first_column + part.owner] = sizes
    return unit


def _positions(
    root: str, blocks: Mapping[str, Block], parts: Sequence[PositivePart], width: int
) -> Array:
    """Each column's place in a set; 0 where it is not indexed by that set."""
    found = np.zeros(width, dtype=int)
    for block in blocks.values():
        for axis, at in zip(block.symbol.axes, np.indices(block.symbol.shape), strict=True):
            if axis.root == root:
                found[block.columns] = at.ravel()
    for part in parts:
        columns = slice(part.first_column, part.first_column + part.grid.size)
        found[columns] = part.grid.positions.get(root, 0)
    return found


def _substitute_objective(
    equations: Equations,
    blocks: Mapping[str, Block],
    scalars: Mapping[str, Polynomials],
    unit: Array,
) -> tuple[Quadratic, tuple[ObjectiveLink, ...]]:
    """Follow `max R`, `R = V`, `f(p) ≥ V` down to `max f(p)`."""
    remaining = {name: _as_quadratic(sides, unit) for name, sides in scalars.items()}
    relations = {relation.name: relation for relation in equations.relations}
    names = {block.columns.start: name for name, block in blocks.items() if not block.symbol.axes}
    if equations.objective not in blocks:
        raise UnsupportedAlgebra(f"an objective {equations.objective} that is in no equation")
    slope = np.zeros(len(unit))
    slope[blocks[equations.objective].columns] = 1.0
    objective = Quadratic(0.0, slope, sparse.csr_array((len(unit), len(unit))))
    links = []
    while column := [column for column in names if objective.slope[column]]:
        found = [name for name, sides in remaining.items() if sides.slope[column[0]]]
        if len(found) != 1:
            raise UnsupportedAlgebra(f"{names[column[0]]} unless exactly one equation limits it")
        relation, sides = relations[found[0]], remaining.pop(found[0])
        weight = sides.slope[column[0]]
        marginal = objective.slope[column[0]] / weight
        if relation.sense == ("≥" if marginal > 0 else "≤"):
            raise UnsupportedAlgebra(f"{names[column[0]]} without an upper limit", relation.name)
        level = _divided(sides, -weight)
        level.slope[column[0]] = 0.0
        links.append(ObjectiveLink(relation, column[0], level, marginal))
        objective = Quadratic(
            objective.constant - marginal * sides.constant,
            np.where(
                np.arange(len(unit)) == column[0], 0, objective.slope - marginal * sides.slope
            ),
            objective.curvature - marginal * sides.curvature,
        )
    return objective, tuple(links)


def _as_quadratic(sides: Polynomials, unit: Array) -> Quadratic:
    square = scaled(sides.quadratic(len(unit)), unit, unit)
    slope = sides.linear(len(unit)).sum(axis=0) * unit
    return Quadratic(float(sides.constant.sum()), slope, sparse.csr_array(-(square + square.T)))


def _divided(function: Quadratic, by: float) -> Quadratic:
    return Quadratic(function.constant / by, function.slope / by, function.curvature / by)


def _linear_rows(relation: Relation, sides: Polynomials, unit: Array) -> _Rows:
    if sides.degree > 1:
        raise UnsupportedAlgebra("a product of variables outside the objective", relation.name)
    if relation.sense == "≤":
        sides = -sides
    matrix = scaled(sides.linear(len(unit)), 1.0, unit)
    return _Rows(matrix, sides.constant, relation.sense == "=")


def _pin(block: Block, values: Array, unit: Array) -> _Rows:
    rows = np.arange(block.symbol.size)
    matrix = scaled(selector(rows, rows + block.columns.start, (len(rows), len(unit))), 1.0, unit)
    return _Rows(matrix, -np.ravel(values), True)


def _append(groups: list[_Rows], rows: _Rows) -> slice:
    start = sum(len(earlier.constant) for earlier in groups)
    groups.append(rows)
    return slice(start, start + len(rows.constant))
