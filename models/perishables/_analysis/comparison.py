"""The answer of `compare`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from perishables._common import late
from perishables._common.files import PathLike
from perishables._common.options import POLICIES
from perishables._common.wording import printable
from perishables._market.market import Market
from perishables._planning.result import Result, records


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """`outcomes` has a row for each policy with a plan and each demand: "low", "nominal", "high",
    and "draws", which is the mean of the draws. `break_even` has a row for each guarantee.
    A policy that the engine could not answer is in `failures` instead of `results`.
    """

    market: Market
    assured_eta: float | None
    draws: int
    seed: int
    results: dict[str, Result]
    failures: dict[str, str]
    outcomes: pd.DataFrame
    break_even: pd.DataFrame

    @property
    def policies(self) -> pd.DataFrame:
        """Each policy's status, and the revenue and bound of its own model."""
        names = ("status", "revenue", "bound", "message")
        rows = {
            policy: {n: getattr(each, n) for n in names} for policy, each in self.results.items()
        }
        rows |= {
            policy: {"status": "failed", "message": why} for policy, why in self.failures.items()
        }
        return pd.DataFrame(
            [{"policy": p, **rows[p]} for p in POLICIES], columns=["policy", *names]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `perishables compare --json` prints."""
        return {
            "assured_eta": self.assured_eta,
            "draws": self.draws,
            "seed": self.seed,
            "notes": list(self.market.notes),
            **{
                name: records(getattr(self, name))
                for name in ("policies", "outcomes", "break_even")
            },
        }

    def to_excel(self, path: PathLike) -> None:
        """Write the findings, outcomes and plans: whole, and never over the market's file."""
        late.find("write_comparison")(self, path)

    def __repr__(self) -> str:
        return late.find("as_text")(self)

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return late.find("as_html")(self)
