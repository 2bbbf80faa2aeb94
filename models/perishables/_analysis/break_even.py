"""How far postponement must fall for a guarantee to pay.

A guarantee is set against the robust plan at today's postponement. That is the same model
without the guarantee, and both revenues are at the lowest demand.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from perishables._common.options import Options
from perishables._common.wording import figure
from perishables._engine.outcomes import Limits
from perishables._market.market import Market
from perishables._planning.result import Result
from perishables._planning.solve import model_of

_SCANNED = 9  # values of η; revenue need not rise steadily as it falls
_RESOLUTION = 0.001
_TIE = 1e-7


@dataclass(frozen=True)
class BreakEven:
    policy: str
    eta: float | None  # the highest η found at which the guarantee pays
    message: str


def with_eta_capped(market: Market, eta: float) -> Market:
    return market.replace(eta=np.minimum(market.eta, eta))


def break_even(robust: Result | None, options: Options) -> BreakEven:
    policy = options.policy
    if robust is None or robust.objective is None:
        return BreakEven(policy, None, f"There is no robust plan to set {policy} against.")
    market, target = robust.market, robust.objective - abs(robust.objective) * _TIE
    found: dict[float, tuple[float, float]] = {}

    def pays(eta: float) -> bool:
        # The search takes up to 16 solves, and each need only fall on one side of the target.
        quick = Limits(max(options.gap, 1e-3), time.monotonic() + options.time_limit / 10, target)
        model = model_of(with_eta_capped(market, eta), replace(options, engine="open"))
        found[eta] = model._problem().objective_range(quick)
        return found[eta][0] >= target

    today = float(market.eta.max())
    scanned = list(dict.fromkeys(np.linspace(today, 0, _SCANNED).tolist()))
    low = next(filter(pays, scanned), None)
    if low is None:
        return BreakEven(policy, None, _never(policy, robust.objective, found))
    if low == today:
        return BreakEven(
            policy, today, f"{policy} costs nothing, even if postponement stays as it is."
        )
    high = scanned[scanned.index(low) - 1]
    while len(steps := np.arange(np.floor(low / _RESOLUTION + 1.001), high / _RESOLUTION - 0.001)):
        middle = round(float(steps[len(steps) // 2]) * _RESOLUTION, 6)
        low, high = (middle, high) if pays(middle) else (low, middle)
    return BreakEven(
        policy, low, f"{policy} pays if postponement falls from {today:.1%} to {low:.1%}."
    )


def _never(policy: str, to_beat: float, found: dict[float, tuple[float, float]]) -> str:
    best, bound = np.max(list(found.values()), axis=0)
    tried = f"any of {len(found)} levels of postponement from {max(found):.1%} down to 0"
    if len(found) == 1:
        tried = "zero postponement, and there is none to remove"
    if bound == -np.inf:
        return f"{policy} cannot pay: it has no feasible plan at {tried}."
    verdict = "cannot pay" if bound < to_beat else "was not found to pay"
    return (
        f"{policy} {verdict} at {tried}: the best plan found earns {figure(best)}, against "
        f"{figure(to_beat)} without a guarantee."
    )
