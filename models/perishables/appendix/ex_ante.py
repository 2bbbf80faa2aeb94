"""Ex-ante price assurance, (23)–(29), as printed."""

from gamspy import Card, Ord

from perishables.appendix import robust  # noqa: F401 (it states the equations repeated here)
from perishables.appendix.notation import Notation
from perishables.appendix.statements import Definition, Numbering, for_all

equation = Numbering("ex-ante")

equation.repeat(23, of=11)  # the objective is the guarantee
equation.repeat(24, of=12)  # revenue at the lowest demand
equation.repeat(25, of=13)  # demand is never negative
equation.repeat(26, of=14)  # stock covers all sales
equation.repeat(27, of=7)  # prices are never negative
equation.repeat(28, of=8)  # the order of the segments


@equation(29, "Prices never fall within the season")
def no_markdown(n: Notation) -> Definition:
    j, s, t, p = n.j, n.s, n.t, n.p
    return for_all(j, s, t, where=Ord(t) < Card(t)), p[j, s, t + 1] >= p[j, s, t]
