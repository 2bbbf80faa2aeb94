"""Evaluates every equation, as written, at an answer. No answer leaves without passing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from perishables._common.arrays import Array
from perishables._common.errors import EngineError
from perishables._engine.algebra.evaluation import Evaluator, Grid
from perishables._engine.algebra.tree import Relation
from perishables._engine.outcomes import Plan
from perishables._engine.program.definitions import Definitions


@dataclass(frozen=True)
class Checked:
    """One equation at every index. A marginal is revenue per unit added to the right side."""

    relation: Relation
    grid: Grid
    left: Array
    right: Array
    slack: Array
    marginal: Array
    binds: Array  # whether it holds the objective down


def audit(definitions: Definitions, plan: Plan) -> tuple[list[Checked], dict[str, Array]]:
    """The checked equations, and the marginal value of each pinned parameter."""
    program = definitions.program
    gradient = program.objective.gradient(plan.x)
    multipliers = definitions.with_own_multipliers(gradient, plan.multipliers)
    marginal = -multipliers * program.objective_unit / program.row_unit
    allowance = program.allowance(plan.x) * program.row_unit
    # At an interior point every row has a trace of both slack and multiplier. The larger tells.
    weight = np.abs(multipliers) / np.maximum(
        abs(program.matrix) @ np.abs(gradient), 1e-3 * np.abs(gradient).max() + 1e-300
    )
    binds = weight > np.maximum(np.abs(program.slack(plan.x)), 1e-4)
    variables = {**program.levels(plan.x), **program.data}
    in_revenue = 1e-8 * program.objective_unit * max(abs(plan.value), 1.0)
    checked = [
        check(link.relation, variables, in_revenue, link.marginal, True) for link in program.links
    ]
    for family in program.families:
        sign = -1.0 if family.relation.sense == "≤" else 1.0
        rows = family.rows
        worth = sign * marginal[rows]
        checked.append(check(family.relation, variables, allowance[rows], worth, binds[rows]))
    values = {
        name: marginal[rows].reshape(program.blocks[name].symbol.shape)
        for name, rows in program.pins.items()
    }
    return checked, values


def check(
    relation: Relation,
    variables: Mapping[str, Array],
    allowance: Array | float = np.inf,
    marginal: Array | float = np.nan,
    binds: Array | bool = False,
) -> Checked:
    """Both sides at every index. Raises EngineError if one is off by more than the allowance."""
    evaluator = Evaluator(variables)
    grid, _ = evaluator.expand(Grid(), relation.axes, relation.condition)
    left, right = (evaluator.numbers(side, grid) for side in (relation.left, relation.right))
    slack = right - left if relation.sense == "≤" else left - right
    violation = np.abs(slack) if relation.sense == "=" else -slack
    broken = np.flatnonzero(~(violation <= allowance))
    if len(broken):
        at = broken[0]
        index = ", ".join(axis.labels[grid.positions[axis.name][at]] for axis in relation.axes)
        raise EngineError(
            f"The answer breaks {relation.name}({index}): {left[at]:.10g} {relation.sense} "
            f"{right[at]:.10g} does not hold. It was not returned."
        )
    marginal, binds = (np.broadcast_to(each, grid.size) for each in (marginal, binds))
    return Checked(relation, grid, left, right, slack, marginal, binds)
