"""A reading of the paper: a set of named departures from the printed equations."""

from collections.abc import Iterable
from dataclasses import dataclass

from perishables._common.errors import InputError
from perishables._common.options import Options, require_choice
from perishables.appendix.departures import DEPARTURES, READINGS
from perishables.appendix.statements import Departure


@dataclass(frozen=True, init=False)
class Reading:
    """A set of departures. Wherever a reading's name is accepted, so is one of these.

    Args:
        departures: Names from `appendix.DEPARTURES`, or `appendix.Departure`s of your own.
            Yours are applied last, in the order given. The attribute holds the names of all.

    Example:
        >>> str(Reading.named("recovered").switched("stock-covers-low-demand"))
        'recovered, without stock-covers-low-demand'
    """

    departures: frozenset[str]
    _own: tuple[Departure, ...]

    def __init__(self, departures: Iterable[str | Departure]) -> None:
        taken: dict[str, Departure] = {}
        for each in departures:
            if not isinstance(each, Departure):
                require_choice("departure", each, tuple(DEPARTURES))
                each = DEPARTURES[each]
            if (DEPARTURES | taken).get(each.name, each) is not each:
                raise InputError(f"Two departures are named {each.name!r}. Rename yours.")
            taken[each.name] = each
        own = tuple(each for name, each in taken.items() if name not in DEPARTURES)
        vars(self).update(departures=frozenset(taken), _own=own)

    @classmethod
    def named(cls, name: str) -> "Reading":
        """The reading "printed", "recovered" or "corrected"."""
        require_choice("reading", name, tuple(READINGS))
        return cls(READINGS[name])

    def switched(self, departure: str | Departure) -> "Reading":
        """This reading without the departure if it has it, and with it if not."""
        name = departure.name if isinstance(departure, Departure) else departure
        others = [each for each in departures_of(self) if each.name != name]
        return Reading(others if name in self.departures else [*others, departure])

    def __str__(self) -> str:
        """The nearest named reading, and how this one differs from it."""
        name = min(READINGS, key=lambda each: len(self.departures ^ set(READINGS[each])))
        changes = sorted(self.departures ^ set(READINGS[name]))
        signed = [f"{'with' if each in self.departures else 'without'} {each}" for each in changes]
        return ", ".join([name, *signed])


def departures_of(reading: Reading) -> list[Departure]:
    """The departures themselves, in the order in which they are applied."""
    return [*(d for name, d in DEPARTURES.items() if name in reading.departures), *reading._own]


def reading_in(options: Options) -> Reading:
    """The chosen reading, with the two options that are departures too."""
    base = options.reading
    base = base if isinstance(base, Reading) else Reading.named(base)
    chosen = {"pooled-stock": options.pooled_stock, "no-price-order": not options.price_order}
    return Reading([*departures_of(base), *(name for name, taken in chosen.items() if taken)])
