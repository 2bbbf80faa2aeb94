"""The errors that callers can catch."""

from collections.abc import Sequence

_MOST_SHOWN = 200


class PerishablesError(Exception):
    """Base of every error that this library raises on purpose."""


class InputError(PerishablesError, ValueError):
    """A market, an option or an output path cannot be used. `problems` lists every fault."""

    def __init__(self, summary: str, problems: Sequence[str] = ()) -> None:
        super().__init__(summary, tuple(problems))
        self.problems = tuple(problems)

    def __str__(self) -> str:
        shown, rest = self.problems[:_MOST_SHOWN], len(self.problems) - _MOST_SHOWN
        return "\n  ".join([self.args[0], *shown, *[f"… and {rest:,} more."] * (rest > 0)])


class EngineError(PerishablesError, RuntimeError):
    """The engine could not run, or stopped without an answer that passes the checks."""


class LicenceError(EngineError):
    """GAMS would not run for want of a licence, so no other solve with it will work either."""
