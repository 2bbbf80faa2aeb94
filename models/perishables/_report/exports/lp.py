"""The .lp export, in the CPLEX LP format that HiGHS and SCIP read."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._planning.model import Model
from perishables._report.exports.in_prices import InPrices, number

_WIDTH = 200  # characters, before a line's last term; readers have limits


def lp_text(model: Model) -> str:
    """The model as it stands. Its optimal objective is in the user's money."""
    problem = model._problem()
    program = InPrices(problem, ".lp")
    names, objective, is_concave = program.columns, program.objective, program.is_concave()
    kind = "is concave" if is_concave else "is not concave, so it needs a global solver"
    lines = [f"\\ {line}" for line in (*program.heading(), f"The problem {kind}.")]

    # With each refund as a variable of its own, what is left of the objective is concave. That
    # gives a global solver a far better bound and first plan.
    in_products = np.diff(objective.curvature.indptr) > 0
    refunds = {i: names[i].replace("cut", "refund", 1) for i in program.cuts if in_products[i]}
    stays = np.isin(np.arange(len(names)), list(refunds), invert=True)
    # Every variable is named in the objective, so that a solver lists them in this order.
    terms = _linear(objective.slope * stays, np.arange(len(names)), names)
    terms += [_term(-1.0, name) for name in refunds.values()]
    upper = sparse.triu(objective.curvature, format="coo")
    at = stays[upper.row] & stays[upper.col]
    doubled = -upper.data * np.where(upper.row == upper.col, 1, 2)
    terms += _quadratic(doubled[at], upper.row[at], upper.col[at], names, "] / 2")
    terms += [_term(objective.constant, "").rstrip()] * bool(
        objective.constant
    )  # SCIP wants it last
    name = "revenue" if problem.equations.objective == "R" else "objective"
    lines += ["", "Maximize", *_wrapped(name, terms), "", "Subject To"]

    for rows in program.rows:
        lines.append(f"\\ {rows.title}")
        sense = "=" if rows.is_equality else ">="
        for i, name in enumerate(rows.names):
            left = _linear(*_row(rows.matrix, i), names) or [_term(0.0, names[0])]
            lines += _wrapped(name, [*left, f"{sense} {number(rows.right[i])}"])
    lines += ["\\ A refund is its cut times the units that claim it"] * bool(refunds)
    for i, name in refunds.items():
        values, others = _row(objective.curvature, i)
        shares = np.where(stays[others], -values, -values / 2)  # two refunds share such a term
        products = _quadratic(shares, np.full(len(others), i), others, names, "]")
        left = [_term(1.0, name), _term(objective.slope[i], names[i]), *products]
        lines += _wrapped(f"paid_{name}", [*left, ">= 0"])

    bounds = [*(f" {name} free" for name in names), *(f" {x} >= 0" for x in refunds.values())]
    if not is_concave and (ceiling := program.price_ceiling()):
        prices = names[: problem.market.a.size]
        why = "\\ The rows imply these limits on prices. A global solver needs some to start from."
        bounds[: len(prices)] = [why, *(f" 0 <= {x} <= {number(ceiling)}" for x in prices)]
    return "\n".join([*lines, "", "Bounds", *bounds, "", "End", ""])


def _row(matrix: sparse.csr_array, i: int) -> tuple[Array, Array]:
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return matrix.data[span], matrix.indices[span]


def _linear(values: Array, columns: Array, names: Sequence[str]) -> list[str]:
    return [_term(x, names[i]) for x, i in zip(values.tolist(), columns.tolist(), strict=True)]


def _quadratic(
    values: Array, first: Array, second: Array, names: Sequence[str], closing: str
) -> list[str]:
    entries = zip(values.tolist(), first.tolist(), second.tolist(), strict=True)
    terms = [_term(x, names[i] + ("^2" if i == k else f" * {names[k]}")) for x, i, k in entries]
    return ["+ [", *terms, closing] if terms else []


def _term(value: float, name: str) -> str:
    return f"{'-' if value < 0 else '+'} {number(abs(value))} {name}"


def _wrapped(name: str, words: Sequence[str]) -> Iterator[str]:
    line = f" {name}:"
    for word in words:
        if len(line) > _WIDTH:
            yield line
            line = "  "
        line += f" {word}"
    yield line
