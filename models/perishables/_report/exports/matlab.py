"""The .m export: a script for MATLAB with its Optimization Toolbox, or Octave with optim."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse

from perishables._common.arrays import Array
from perishables._engine.program.program import Quadratic
from perishables._planning.model import Model
from perishables._report.exports.in_prices import InPrices, Rows, number

_ABOUT = """\
Run it in MATLAB (with the Optimization Toolbox) or Octave (with optim). It leaves:
  status     'optimal', 'local optimum', 'infeasible' or 'failed'
  objective  what is maximised
  revenue    the revenue; it equals the objective unless costs or other terms are added
  price      price(product, segment, period + 1), with NaN where there is none
It solves: maximise c0 + f'*x - x'*H*x/2 subject to G*x >= h and E*x = e.
The lists variables, G_rows and E_rows name the entries of x and the rows."""

_LOAD = """\
if exist('OCTAVE_VERSION', 'builtin')
  pkg('load', 'optim');
  G = full(G); E = full(E); H = full(H);
end
settings = optimset('Display', 'off', 'MaxIter', 200 + 20 * n);"""

_CONCAVE = """\
% Octave's quadprog needs some curvature in every direction, so each gets a trace more.
own = diag(H);
own(own == 0) = min([own(own > 0); 1]);
[x, ~, flag] = quadprog(H + 1e-9 * diag(own), -f, -G, -h, E, e, [], [], [], settings);
status = 'optimal';
if flag > 0 && 1e-9 * own' * x.^2 > 1e-3 * max(1, abs(value(x)))
  status = 'failed';  % only that trace holds x back: the problem is unbounded
end"""

_FROM_A_START = """\
% The objective is not concave. A local solver can improve on its start, and proves nothing.
% It starts from the feasible point nearest to x0.
[x, ~, flag] = quadprog(eye(n), -x0, -G, -h, E, e, [], [], x0, settings);
if flag > 0
  scale = max(1, abs(value(x)));
  eased = min(h, G * x - 1e-12 * abs(G) * abs(x));  % Octave refuses a start that is off by rounding
  [x, ~, flag] = fmincon(@(x) -value(x(:)) / scale, x, -G, -eased, E, e, [], [], [], settings);
end
status = 'local optimum';"""

_CHECK = """\
% Check the answer, whatever the solver says of it.
if flag == -2
  status = 'infeasible';
elseif flag <= 0 || any([h - G * x; abs(e - E * x)] > 1e-6 * (1 + abs([G; E]) * abs(x)))
  status = 'failed';
end
if any(strcmp(status, {'infeasible', 'failed'}))
  x = NaN(n, 1);
end
objective = value(x);"""


def matlab_text(model: Model) -> str:
    """The model as it stands. One that is not concave is solved here first, for a start."""
    problem = model._problem()
    program, market = InPrices(problem, ".m"), problem.market
    lines = [f"% {line}".rstrip() for line in (*program.heading(), "", *_ABOUT.splitlines())]
    lines += ["", *_texts("products", market.products), *_texts("segments", market.segments)]
    lines += [*_texts("variables", program.columns), "n = numel(variables);", ""]
    lines += _function(program.objective, "c0", "f", "H")
    lines.append("value = @(x) c0 + f' * x - x' * H * x / 2;")
    for equal, matrix, right in ((False, "G", "h"), (True, "E", "e")):
        lines += _constraints([x for x in program.rows if x.is_equality == equal], matrix, right)

    lines += ["", _LOAD]
    if program.is_concave():
        lines.append(_CONCAVE)
    else:
        plan = program.our_plan()
        start = np.zeros(len(program.columns)) if plan is None else plan
        whose = "perishables found no plan." if plan is None else "The plan that perishables found."
        lines += [f"% {whose}", *_array("x0", start), _FROM_A_START]
    lines += ["", _CHECK]

    # A budget's term only moves revenue from the lowest demand to the worst one allowed.
    if all(not is_money for _, is_money in model._terms) and not (
        model._terms and problem.is_edited
    ):
        lines.append("revenue = objective;")
    else:
        lines += ["% Revenue is R of the equations, without the terms added to the objective."]
        lines += _function(program.scalar("R"), "R_c0", "R_f", "R_H")
        lines.append("revenue = R_c0 + R_f' * x - x' * R_H * x / 2;")
    products, segments, periods = market.shape
    lines.append(f"price = x(1:{market.a.size});")
    if not market.on_sale.all():
        lines += [
            *_array("off_sale", np.flatnonzero(~market.on_sale) + 1),
            "price(off_sale) = NaN;",
        ]
    lines.append(
        f"price = permute(reshape(price, [{periods}, {segments}, {products}]), [3, 2, 1]);"
    )
    lines.append(r"fprintf('%s: revenue %.10g, objective %.10g\n', status, revenue, objective);")
    return "\n".join([*lines, ""])


def _function(function: Quadratic, constant: str, slope: str, curvature: str) -> Iterator[str]:
    yield f"{constant} = {number(function.constant)};"
    yield from _array(slope, function.slope)
    yield from _entries(sparse.triu(function.curvature, format="csr"))
    yield f"{curvature} = sparse(entries(:, 1), entries(:, 2), entries(:, 3), n, n);"
    yield f"{curvature} = {curvature} + triu({curvature}, 1)';"


def _constraints(equations: Sequence[Rows], matrix: str, right: str) -> Iterator[str]:
    yield from ("", f"{matrix} = sparse(0, n); {right} = zeros(0, 1); {matrix}_rows = {{}};")
    for rows in equations:
        yield from ("", f"% {rows.title}", *_texts("names", rows.names), *_entries(rows.matrix))
        yield from _array("right", rows.right)
        added = "sparse(entries(:, 1), entries(:, 2), entries(:, 3), numel(names), n)"
        yield f"{matrix} = [{matrix}; {added}];"
        yield f"{right} = [{right}; right]; {matrix}_rows = [{matrix}_rows; names];"


def _entries(matrix: sparse.csr_array) -> Iterator[str]:
    """Row, column and value. MATLAB cannot index an empty list of them, so a zero stands in."""
    found = matrix.tocoo()
    places = (found.row + 1).tolist(), (found.col + 1).tolist(), found.data.tolist()
    triples = [f"{i} {k} {number(x)}" for i, k, x in zip(*places, strict=True)] or ["1 1 0"]
    return _column("entries = [", triples, "];", 4)


def _array(name: str, values: Array) -> Iterator[str]:
    return _column(f"{name} = [", list(map(number, values.tolist())), "];", 5)


def _texts(name: str, texts: Iterable[str]) -> Iterator[str]:
    """Between single quotes nothing is special but the quote and a line break."""
    lines = ("".join(x if x.isprintable() else " " for x in text) for text in texts)
    return _column(f"{name} = {{", ["'" + x.replace("'", "''") + "'" for x in lines], "};", 2)


def _column(opening: str, items: Sequence[str], closing: str, on_a_line: int) -> Iterator[str]:
    yield opening
    for start in range(0, len(items), on_a_line):
        yield "  " + "; ".join(items[start : start + on_a_line])
    yield closing
