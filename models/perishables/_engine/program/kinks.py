"""Linear rows for the positive parts in a model, such as the refund per unit of (18).

Each positive part becomes a variable r with r ≥ 0 and r ≥ each of its pieces. Its true value
always meets these rows, so a bound on the program is a bound on the model.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.algebra.evaluation import PositivePart
from perishables._engine.algebra.tree import UnsupportedAlgebra
from perishables._engine.program.program import Kinks, scaled, selector


def stand_in_rows(
    parts: Sequence[PositivePart], unit: Array, first_row: int, costs: Collection[str]
) -> tuple[Kinks, list[tuple[sparse.csr_array, Array]]]:
    """The description of the stand-ins, and their two groups of rows with their constants.

    `costs` are the relations in which a larger positive part is known never to help.
    """
    width = len(unit)
    sizes = [part.grid.size for part in parts]
    columns = np.concatenate([p.first_column + np.arange(p.grid.size) for p in parts])
    starts = np.cumsum([0, *sizes])
    owner = np.concatenate([int(at) + p.owner for at, p in zip(starts, parts, strict=False)])
    offsets = np.concatenate([part.pieces.constant for part in parts])
    blocks = [part.pieces.linear(width) for part in parts]
    pieces = blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
    if np.bincount(pieces.indices, minlength=width)[columns].any():
        raise UnsupportedAlgebra("`max` of variables inside another")

    counts = np.bincount(owner, minlength=len(columns))
    start = (np.cumsum(counts) - counts).astype(np.int32)
    is_first = np.append(True, owner[1:] != owner[:-1])[: len(owner)]
    own_unit = unit[columns][owner]
    probe = pieces @ (unit * np.random.default_rng(0).uniform(1, 2, width)) + offsets
    chained = _chained(probe, 1e-11 * unit[columns], counts, start)

    kept = np.flatnonzero(is_first | ~chained[owner])
    holder, rows = owner[kept], np.arange(len(kept))
    link, shape = chained[holder], (len(kept), width)
    above_pieces = (
        selector(rows, columns[holder], shape)
        - selector(rows[link], columns[holder[link] + 1], shape)
        - pieces[kept]
    )
    above_zero = selector(np.arange(len(columns)), columns, (len(columns), width))
    single = link | (counts[holder] == 1)
    kinks = Kinks(
        columns=columns,
        pieces=scaled(pieces, 1 / own_unit, unit),
        offsets=offsets / own_unit,
        owner=owner,
        is_cost=np.repeat([part.users <= set(costs) for part in parts], sizes).astype(bool),
        of_row=np.concatenate([np.full(first_row, -1), np.arange(len(columns)), holder]),
        either_tight=first_row + np.column_stack([holder[single], len(columns) + rows[single]]),
    )
    return kinks, [
        (above_zero, np.zeros(len(columns))),
        (scaled(above_pieces, 1.0, unit), -offsets[kept]),
    ]


def _chained(probe: Array, tolerance: Array, counts: Array, start: Array) -> Array:
    """Mask of the positive parts of the form r[i] = max(0, first piece + r[i+1]).

    A running minimum has that form, which takes one row a period instead of one for each pair of
    periods. `probe`, the pieces at a random point, reveals it.
    """
    chained = (counts > 1) & (np.append(counts[1:], -1) == counts - 1)
    for later in range(1, counts.max(initial=0)):
        own = np.flatnonzero(chained & (counts > later))
        expected = probe[start[own]] + probe[start[own + 1] + later - 1]
        chained[own] = np.abs(probe[start[own] + later] - expected) <= tolerance[own]
    return chained


def no_kinks(shape: tuple[int, int]) -> Kinks:
    """For a program of this shape without positive parts."""
    none, pieces = np.zeros(0, dtype=int), sparse.csr_array((0, shape[1]))
    return Kinks(
        none, pieces, none + 0.0, none, none > 0, np.full(shape[0], -1), none.reshape(0, 2)
    )
