"""The risk-neutral model, (1)–(10), as printed. Ord(t) is 1 in period 0."""

from gamspy import Ord, Sum

from perishables.appendix.notation import Algebra, Notation
from perishables.appendix.statements import ONCE, Definition, Numbering, for_all, part

equation = Numbering("risk-neutral")


@part
def demand(n: Notation, a: Algebra, t: Algebra) -> Algebra:
    """The right side of (4) in period t, at market potential a."""
    j, k, s, p = n.j, n.k, n.s, n.p
    substitution = Sum(k.where[Ord(k) != Ord(j)], n.gamma[k, s, t] * p[k, s, t])
    return a - n.beta[j, s, t] * p[j, s, t] + substitution


@part
def after_postponement(n: Notation, sales: Algebra, delta: Algebra) -> Definition:
    """The recursion of (3), which turns demand into sales."""
    j, s, t, eta = n.j, n.s, n.t, n.eta
    return for_all(j, s, t, where=Ord(t) > 1), sales[j, s, t] == (1 - eta[j, s, t]) * (
        eta[j, s, t - 1] * sales[j, s, t - 1] + delta
    )


@part
def at_opening(n: Notation, sales: Algebra, delta: Algebra) -> Definition:
    """What (10) has in place of that recursion in period 0."""
    return for_all(n.j, n.s), sales[n.j, n.s, "0"] == delta


@part
def stock_after(n: Notation, drawn: Algebra) -> Definition:
    """The balance of (2)."""
    j, s, t, q = n.j, n.s, n.t, n.q
    return for_all(j, s, t, where=Ord(t) > 1), q[j, s, t] == q[j, s, t - 1] - drawn


@part
def opening_stock(n: Notation) -> Algebra:
    """The stock that (6) fixes."""
    return n.q[n.j, n.s, "0"]


@equation(1, "Revenue is price times sales, over all products, segments and periods")
def revenue(n: Notation) -> Definition:
    j, s, t, R = n.j, n.s, n.t, n.R
    return ONCE, R == Sum([j, s, t], n.p[j, s, t] * n.sales[j, s, t])


@equation(2, "Sales draw down stock")
def stock_balance(n: Notation) -> Definition:
    return stock_after(n, n.sales[n.j, n.s, n.t])


@equation(3, "Some buyers postpone, and some come back from the period before")
def postponement(n: Notation) -> Definition:
    return after_postponement(n, n.sales, n.delta[n.j, n.s, n.t])


@equation(4, "Demand falls with the product's own price and rises with the prices of substitutes")
def linear_demand(n: Notation) -> Definition:
    j, s, t = n.j, n.s, n.t
    return for_all(j, s, t), n.delta[j, s, t] == demand(n, n.a[j, s, t], t)


@equation(5, "Stock is never negative")
def stock_not_negative(n: Notation) -> Definition:
    j, s, t = n.j, n.s, n.t
    return for_all(j, t), Sum(s, n.q[j, s, t]) >= 0


@equation(6, "The season opens with the given stock")
def initial_stock(n: Notation) -> Definition:
    j, s = n.j, n.s
    return for_all(j), Sum(s, opening_stock(n)) == Sum(s, n.q0[j, s])


@equation(7, "Prices are never negative")
def price_not_negative(n: Notation) -> Definition:
    j, s, t = n.j, n.s, n.t
    return for_all(j, s, t), n.p[j, s, t] >= 0


@equation(8, "A product's prices follow the order of the segments")
def price_order(n: Notation) -> Definition:
    j, s, sp, t, p = n.j, n.s, n.sp, n.t, n.p
    return for_all(j, s, sp, t, where=Ord(s) > Ord(sp)), p[j, s, t] >= p[j, sp, t]


@equation(9, "Demand is never negative")
def demand_not_negative(n: Notation) -> Definition:
    j, s, t = n.j, n.s, n.t
    return for_all(j, s, t), n.delta[j, s, t] >= 0


@equation(10, "Nobody postpones in period 0")
def opening_sales(n: Notation) -> Definition:
    j, s = n.j, n.s
    return at_opening(n, n.sales, n.delta[j, s, "0"])
