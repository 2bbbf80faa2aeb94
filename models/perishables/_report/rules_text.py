"""The options in force and the rules that bind, in the words that every output uses."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from perishables._common.options import OPTIONS, as_text
from perishables._common.wording import figure
from perishables._market.market import Market, uses
from perishables._market.parameters import PARAMETERS
from perishables._planning.result import Result

BINDING_HEADING = "Rules that bind, and what easing each by one unit would earn at the margin"
_LONGEST_LADDER = 8


def in_force(options: Mapping[str, Any], market: Market, *stated_elsewhere: str) -> str:
    """The options that are not at their defaults, and the market's columns that are rules."""
    chosen = [_option(*each) for each in options.items() if each[0] not in stated_elsewhere]
    columns = [x for x, each in PARAMETERS.items() if not each.in_paper and uses(market, x)]
    columns += ["ladder"] * bool(market.ladder)
    return "; ".join([*chosen, *[f"the market's {', '.join(columns)}"] * bool(columns)])


def binding_rules(result: Result) -> Iterator[str]:
    """A sentence for each rule, the dearest first, however many rows it has in `binding`."""
    ordered = result.binding.sort_values("cost", ascending=False)
    rules = ordered.groupby(["equation", "meaning"], sort=False)
    for (name, meaning), rows in sorted(rules, key=lambda each: -each[1]["cost"].sum()):
        place, cost = _place(rows.iloc[0]), rows["cost"].sum(min_count=1)
        amount = "binds" if pd.isna(cost) else figure(cost)
        if len(rows) > 1 and pd.isna(cost):
            place = f" in {len(rows):,} places, such as{place}"
        elif len(rows) > 1:
            place = f" in {len(rows):,} places, of which {figure(rows['cost'].iloc[0])}{place}"
        yield f"{meaning} ({name.strip('()')}): {amount}{place}."


def _place(row: pd.Series) -> str:
    owner = " / ".join(name for name in (row["product"], row["segment"]) if isinstance(name, str))
    return f"{owner and f' for {owner}'}{row['when'] and f' in {row.when}'}"


def _option(name: str, value: Any) -> str:
    words = name.replace("_", " ")
    if isinstance(value, bool):
        return words if value else f"no {words}"
    if OPTIONS[name].kind.metavar == "SHARE":
        return f"{words} {100 * value:.10g}%"
    if name == "ladder" and len(value) > _LONGEST_LADDER:
        return f"a ladder of {len(value):,} prices from {as_text(value[0])} to {as_text(value[-1])}"
    unit = {"SECONDS": " s", "PERIODS": " period" if value == 1 else " periods"}
    return f"{words} {as_text(value)}{unit.get(OPTIONS[name].kind.metavar, '')}"
