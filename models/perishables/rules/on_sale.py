"""`on_sale`: where it is no, a product has no price, no sales and no pull on other products.

Buyers who postponed into such a period are lost. Price rules and refunds skip over it.
"""

from collections.abc import Callable
from typing import Any

from gamspy import Ord, Smin
from gamspy.math import Max

from perishables.appendix.departures import ORDER
from perishables.appendix.notation import Algebra, Notation
from perishables.appendix.statements import Definition, for_all
from perishables.rules._shared import (
    OpenModel,
    for_each_price,
    neighbour,
    parameter,
    require_paper_algebra,
)


def add(model: OpenModel) -> None:
    """Restate the paper's equations over the cells that are on sale, if some are not."""
    if model.market.on_sale.all():
        return
    require_paper_algebra(model, "on_sale", *ORDER, 29, "refund_per_unit")
    n = model.notation
    j, s, sp, t, tau, p = n.j, n.s, n.sp, n.t, n.tau, n.p
    on_sale = parameter(model, "on_sale", model.market.on_sale, "1 where the product is on sale")

    def only_on_sale(algebra: Callable[..., Algebra], n: Notation, *arguments: Any) -> Algebra:
        period = arguments[-1]
        return on_sale[j, s, period] * algebra(n, *arguments)

    def postponement(recursion: Any, n: Notation, sales: Algebra, delta: Algebra) -> Definition:
        scope, relation = recursion(n, sales, delta)
        return scope, relation.left == on_sale[j, s, t] * relation.right

    def price_order(printed: Any, n: Notation) -> Definition:
        if "earlier-segments-dearer" in model.reading.departures:
            cheaper, has_one = neighbour(model, "next")
            return for_all(j, s, t, where=has_one), p[j, s, t] >= cheaper
        scope, relation = printed(n)
        both = scope.where & (on_sale[j, s, t] > 0) & (on_sale[j, sp, t] > 0)
        return for_all(*scope.sets, where=both), relation

    def no_markdown(_: Any, n: Notation) -> Definition:
        later, has_one = neighbour(model, "later")
        return for_all(j, s, t, where=has_one), later >= p[j, s, t]

    def refund_per_unit(_: Any, n: Notation) -> Algebra:
        later = tau.where[(Ord(tau) > Ord(t)) & (on_sale[j, s, tau] > 0)]
        refund = Max(p[j, s, t] - Smin(later, p[j, s, tau]), 0) * n.omega[s, t]
        return refund.where[neighbour(model, "later")[1]]

    model.restate(
        {
            **dict.fromkeys(("demand", "low_potential", "covered_potential"), only_on_sale),
            "after_postponement": postponement,
            "refund_per_unit": refund_per_unit,
            **dict.fromkeys(ORDER, price_order),
            29: no_markdown,
        }
    )
    meaning = "What is not on sale has no price, and so no pull on other products"
    no_price = for_each_price(model, "not_on_sale", meaning, p[j, s, t] == 0, on_sale[j, s, t] == 0)
    model.add(no_price, internal=True)
