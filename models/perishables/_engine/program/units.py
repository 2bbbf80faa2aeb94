"""A typical size for every column, so that the solvers see numbers near one."""

from collections.abc import Mapping, Sequence

import numpy as np

from perishables._common.arrays import Array
from perishables._engine.algebra.evaluation import Evaluator
from perishables._engine.algebra.polynomial import Polynomials
from perishables._engine.program.program import Block


def units_of_columns(
    given: Mapping[str, Array],
    blocks: Mapping[str, Block],
    evaluator: Evaluator,
    sides: Sequence[Polynomials],
) -> Array:
    """A variable without a given unit gets one that balances it against the rest of its rows."""
    unit = np.zeros(evaluator.width)  # zero until it is known
    for name in given.keys() & blocks.keys():
        unit[blocks[name].columns] = np.broadcast_to(given[name], blocks[name].symbol.shape).ravel()
    for total in evaluator.totals.values():
        unit[total.first_column :][: total.grid.size] = _sizes(total.terms, unit, np.add)
    for part in evaluator.positive_parts.values():
        unit[part.first_column + part.owner] = _sizes(part.pieces, unit, np.maximum)
    unknown = [b.columns for name, b in blocks.items() if name not in given and b.symbol.axes]
    for _ in range(3 * bool(unknown)):  # a chain of up to three such variables
        unit = np.where(unit > 0, unit, _balancing(sides, unit))
    for columns in unknown:
        found = unit[columns]
        found[found == 0] = np.median(found[found > 0]) if found.any() else 1.0
    return np.where(unit > 0, unit, 1.0)


def _sizes(rows: Polynomials, unit: Array, combine: np.ufunc) -> Array:
    sizes = np.zeros(len(rows.constant))
    for terms in rows.terms:
        combine.at(sizes, terms.row, np.abs(terms.weight) * unit[terms.columns[0]])
    return sizes


def _balancing(sides: Sequence[Polynomials], unit: Array) -> Array:
    """For each column, the geometric mean of what its rows suggest; zero if none does."""
    logs, counts = np.zeros((2, len(unit)))
    for rows in (each for each in sides if each.degree == 1):
        sizes = _sizes(rows, unit, np.maximum)
        sizes = np.where(sizes > 0, sizes, np.abs(rows.constant))
        for terms in rows.terms:
            telling = (terms.weight != 0) & (sizes[terms.row] > 0)
            suggested = sizes[terms.row[telling]] / np.abs(terms.weight[telling])
            logs += np.bincount(terms.columns[0][telling], np.log(suggested), len(unit))
            counts += np.bincount(terms.columns[0][telling], minlength=len(unit))
    return np.exp(logs / counts.clip(min=1)) * (counts > 0)
