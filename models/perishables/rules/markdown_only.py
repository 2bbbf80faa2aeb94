"""`markdown_only`: p(t) ≤ p(t−1). With (29) of ex-ante, that leaves one price for the season."""

from perishables.rules._shared import OpenModel, for_each_price, neighbour


def add(model: OpenModel) -> None:
    """Add the equation `markdown_only`, if that option is on."""
    if model.options.markdown_only:
        n = model.notation
        before, has_one = neighbour(model, "earlier")
        never_rises = n.p[n.j, n.s, n.t] <= before
        model.add(for_each_price(model, "markdown_only", "Prices never rise", never_rises, has_one))
