"""What the rules have in common."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from gamspy import Equation, Parameter

from perishables._common.arrays import Array
from perishables._common.errors import InputError
from perishables._common.options import Options
from perishables._market.market import Market
from perishables.appendix.notation import Algebra, Notation
from perishables.appendix.reading import Reading


class OpenModel(Protocol):
    """What a rule may use of `perishables.Model`, which imports the rules."""

    market: Market
    policy: str
    reading: Reading
    options: Options
    container: Any
    notation: Notation

    @property
    def equations(self) -> Mapping[Any, Any]: ...
    @property
    def sales(self) -> Algebra: ...
    @property
    def refund_per_unit(self) -> Algebra: ...
    @property
    def unsold(self) -> Algebra: ...
    @property
    def shares_stock(self) -> bool: ...
    def add(self, *equations: Any, internal: bool = False) -> None: ...
    def restate(self, changes: Mapping[Any, Callable[..., Any]]) -> None: ...
    def add_to_objective(self, term: Algebra, money: bool = True) -> None: ...


def parameter(model: OpenModel, name: str, values: Array, meaning: str) -> Algebra:
    """Data over j and s, or over j, s and t. Rules that ask for the same name share it."""
    if name in model.container:
        return model.container[name]
    n = model.notation
    domain = [n.j, n.s, n.t][: values.ndim]
    return Parameter(model.container, name, domain, values.astype(float), description=meaning)


def for_each_price(
    model: OpenModel, name: str, meaning: str, relation: Algebra, where: Algebra | None = None
) -> Equation:
    """An equation over j, s and t."""
    n = model.notation
    equation = Equation(model.container, name, domain=[n.j, n.s, n.t], description=meaning)
    if where is None:
        equation[n.j, n.s, n.t] = relation
    else:
        equation[n.j, n.s, n.t].where[where] = relation
    return equation


def neighbour(model: OpenModel, which: str) -> tuple[Algebra, Algebra]:
    """The nearest price that is on sale, and the condition that there is one and this one is too.

    `which` is "earlier" or "later" for periods, and "next" for the segment after.
    """
    n, on_sale = model.notation, model.market.on_sale
    j, s, t, p = n.j, n.s, n.t, n.p
    axis, step = {"earlier": (2, -1), "later": (2, 1), "next": (1, 1)}[which]
    along = np.moveaxis(on_sale, axis, -1)[..., ::-step]
    place = np.arange(along.shape[-1])
    last_seen = np.maximum.accumulate(np.where(along, place, -1), axis=-1)
    distance = np.zeros(along.shape, dtype=int)
    distance[..., 1:] = (place[1:] - last_seen[..., :-1]) * (last_seen[..., :-1] >= 0)
    distance = np.moveaxis((distance * along)[..., ::-step], -1, axis)
    meaning = f"steps to the {which} price that is on sale; 0 if there is none"
    steps = parameter(model, f"to_{which}", distance, meaning)[j, s, t]

    def price(away: int) -> Algebra:
        return p[j, s + away, t] if axis == 1 else p[j, s, t + away if step > 0 else t - away]

    first, *others = np.unique(distance[distance > 0]).tolist() or [1]
    if not others:
        return price(first), steps > 0
    terms = (price(away).where[steps == away] for away in others)
    return sum(terms, price(first).where[steps == first]), steps > 0


def require_paper_algebra(model: OpenModel, rule: str, *keys: int | str) -> None:
    """Refuse a reading under which the rule would not mean what it says.

    The rule needs sales that follow (3), and relies on the equations and parts in `keys`.
    """
    if model.policy != "risk-neutral" and "recursive-sales" not in model.reading.departures:
        raise InputError(
            f"{rule} cannot be used with the printed closed forms for sales, which do not follow "
            "(3). Use the reading corrected or recovered."
        )
    for departure in model.reading._own:
        for key in departure.replacements.keys() & set(keys):
            raise InputError(f"{rule} relies on {key!r}, which {departure.name} replaces.")
