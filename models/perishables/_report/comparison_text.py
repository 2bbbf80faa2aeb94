"""A comparison as paragraphs and a table."""

from collections.abc import Iterator

import pandas as pd

from perishables._analysis.comparison import Comparison
from perishables._common.wording import figure, listed

MEASURES = {
    "revenue": "Revenue, after refunds",
    "refunds": "Refunds",
    "waste": "Waste (units unsold)",
    "lost_sales": "Sales lost when stock runs out (units)",
    "run_out_chance": "Chance of running out",
}


def findings(comparison: Comparison) -> Iterator[str]:
    outcomes = comparison.outcomes
    for demand, words in (("low", "At low demand"), ("draws", "On average over the draws")):
        rows = outcomes[outcomes["demand"] == demand]
        if len(rows):
            most = rows["revenue"].max()
            leaders = listed(rows.loc[rows["revenue"] >= most * (1 - 1e-6), "policy"])
            yield f"{words}, the most is earned by {leaders}: {figure(most)}."
    drawn = outcomes[(outcomes["demand"] == "draws") & (outcomes["run_out_chance"] > 0)]
    for row in drawn.itertuples():
        yield f"{row.policy} runs out of something in {row.run_out_chance:.1%} of the draws."
    for row in comparison.policies.itertuples():
        if row.status != "optimal":
            status = "no feasible plan" if row.status == "infeasible" else row.status
            yield f"{row.policy}: {status}. {row.message}"


def assumptions(comparison: Comparison) -> Iterator[str]:
    assured, today = comparison.assured_eta, comparison.market.eta.max()
    if assured is None:
        yield "A guarantee is taken to leave postponement as it is; --assured-eta changes that."
    elif assured >= today:
        yield f"No postponement is above the assured {assured:.1%}, so a guarantee changes none."
    else:
        yield f"With a guarantee, postponement above {assured:.1%} is taken to fall to that."
    yield (
        f"Every policy meets the same demand: a(1−θ), a, a(1+θ), and {comparison.draws:,} draws "
        f"from that range (seed {comparison.seed}). Sales stop when stock runs out, at no penalty."
    )


BREAK_EVEN_HEADING = "When a guarantee pays, against the robust plan and at the lowest demand"


def comparison_blocks(comparison: Comparison) -> Iterator[str | pd.DataFrame]:
    if len(table := comparison.outcomes):
        table = table.sort_values("demand", key=lambda d: pd.factorize(d)[0], kind="stable")
        table = table[["demand", "policy", *MEASURES]].assign(
            refunds=table["refunds"].where(table["refunds"] > 1e-7 * table["revenue"], 0.0),
            run_out_chance=table["run_out_chance"].map("{:>6.1%}".format),
        )
        yield table.rename(columns={"lost_sales": "lost sales", "run_out_chance": "runs out"})
    yield from findings(comparison)
    yield ""
    yield f"{BREAK_EVEN_HEADING}:"
    yield from comparison.break_even["message"]
    yield ""
    yield from (f"Note: {note}" for note in (*assumptions(comparison), *comparison.market.notes))
