"""The columns of Paths that a proof needs: the slope of its weighted sum, and curvature.

A proof adds up weight × slack over some constraints, and for a bound, revenue too. Its slope in
each price follows by the chain rule, backwards from stock through sales and demand.
"""

from collections.abc import Mapping

from weaver_moon._workbook.formulas import Amount, Term, total
from weaver_moon._workbook.paths import Index, Paths

OPENING = "opening"  # the slack of (3) in period 0, which has no column

Weights = Mapping[tuple[str, Index], Term]  # by the column of Paths that holds the slack


def add_slopes(paths: Paths, weights: Weights, with_revenue: bool) -> None:
    def weight(column: str, j: int, s: int, t: int) -> Amount:
        return weights.get((column, (j, s, t)), 0)

    def earned(column: str, *at: int) -> Amount:
        return paths(column, *at) if with_revenue else 0

    def later(t: int) -> range:
        return range(t + 1, paths.periods)

    def worth_of_a_sale(j: int, s: int, t: int) -> Amount:
        periods = range(t, paths.periods) if paths.draws_stock(t) else ()
        stock = total(weight("stock", j, each, u) for each in paths.holders(s) for u in periods)
        brought = paths("eta", j, s, t) * paths.stays(j, s, t + 1)
        own = earned("price", j, s, t) - stock + weight(OPENING, j, s, t)
        return own + brought * paths("worth of a sale", j, s, t + 1)

    def through_the_recursion(*at: int) -> Amount:
        opening = (1 - paths("eta", *at)) * weight(OPENING, *at)
        return paths.stays(*at) * paths("worth of a sale", *at) - opening

    def through_the_closed_forms(j: int, s: int, t: int) -> Amount:
        worth, carried = paths.stays(j, s, t) * earned("price", j, s, t), paths.carried(j, s, t)
        for u in later(t):
            if t:
                drawn = (u - t) * (1 - paths("eta", j, s, t)) ** (u - t)
            else:
                drawn = (1 - carried**u) / (1 - carried)
                worth = worth + carried**u * earned("price", j, s, u)
            worth = worth - weight("stock", j, s, u) * drawn
        return worth

    def slope(j: int, s: int, t: int) -> Amount:
        gained = total(paths("worth of demand", k, s, t) for k in paths.others(j))
        order = weight("order margin", j, s, t), weight("order margin", j, s + 1, t)
        dearer, cheaper = order[:: paths.order_sign]
        found = (
            earned("sales", j, s, t)
            - paths("beta", j, s, t) * paths("worth of demand", j, s, t)
            + paths("gamma", j, s, t) * gained
        )
        found = found + weight("price", j, s, t) + dearer - cheaper
        return found + weight("rise", j, s, t) - weight("rise", j, s, t + 1)

    through = through_the_closed_forms if paths.has_closed_forms else through_the_recursion
    if not paths.has_closed_forms:
        paths.fill("worth of a sale", worth_of_a_sale, backwards=True)
    paths.fill("worth of demand", lambda *at: through(*at) + weight("demand", *at))
    paths.fill("slope", slope)


def add_curvature(paths: Paths) -> None:
    """Each price's own curvature of revenue, less the sizes of all its cross terms.

    Revenue is p·M·p plus a linear part, where M has the slopes of sales in prices. "Pull in" sums
    the sizes of a row of M, and "pull out" leads to those of a column. Both include the diagonal.
    """

    def pull_in(j: int, s: int, t: int) -> Amount:
        sizes = total([paths("beta", j, s, t), *(paths("gamma", k, s, t) for k in paths.others(j))])
        if paths.has_closed_forms and t:
            opening = paths.carried(j, s, t) ** t * paths("pull in", j, s, 0)
            return opening + paths.stays(j, s, t) * sizes
        return paths.postponed("pull in", sizes, j, s, t)

    def pull_out(j: int, s: int, t: int) -> Amount:
        """The sales, in all periods, that one unit of this period's demand gives."""
        if not paths.has_closed_forms:
            after = paths("eta", j, s, t) * paths("pull out", j, s, t + 1)
            return paths.stays(j, s, t) * (Term(1, "1") + after)
        carried = paths.carried(j, s, t)
        return paths.stays(j, s, t) if t else (1 - carried**paths.periods) / (1 - carried)

    def curvature(j: int, s: int, t: int) -> Amount:
        beta, gamma = paths("beta", j, s, t), paths("gamma", j, s, t)
        others = total(paths("pull out", k, s, t) for k in paths.others(j))
        column = beta * paths("pull out", j, s, t) + gamma * others
        return 4 * beta * paths.stays(j, s, t) - paths("pull in", j, s, t) - column

    paths.fill("pull in", pull_in)
    paths.fill("pull out", pull_out, backwards=True)
    paths.fill("curvature", curvature)
