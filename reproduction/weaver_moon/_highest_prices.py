"""The fact behind R_ante at η > 0: what the highest allowed prices earn.

The prices are the solution of the ex-ante equations with another objective. No published number
enters, and nothing is fitted.
"""

from dataclasses import replace
from typing import Any

from gamspy import Sum

from perishables import Result
from perishables.appendix import Departure, Notation, for_all
from weaver_moon._study import RECOVERED, Study
from weaver_moon._tables import Scenario


def _sum_of_prices(n: Notation) -> Any:
    """A higher price only lets others rise, so the largest sum has each price at its highest."""
    return Sum([n.j, n.s, n.t], n.p[n.j, n.s, n.t])


def _no_opening_sales(n: Notation) -> Any:
    return for_all(n.j, n.s), n.sales[n.j, n.s, "0"] == 0


_HIGHEST = Departure(
    "highest-prices",
    "Prices are as high as the constraints allow, and period 0 sells nothing.",
    equations={10: _no_opening_sales},
    parts={"low_revenue": _sum_of_prices},
)
_UNDER = replace(RECOVERED, reading=RECOVERED.reading.switched(_HIGHEST))


def at_highest_prices(study: Study, scenario: Scenario) -> Result:
    """Only its plan counts: its `revenue` is the sum of the prices."""
    return study.result(scenario._replace(omega=0.7), _UNDER)


def earned_at_highest_prices(study: Study, scenario: Scenario) -> float | None:
    plan = at_highest_prices(study, scenario).plan
    return float(plan["price"] @ plan["sales"]) if len(plan) else None
