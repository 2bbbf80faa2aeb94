"""What the study found, in a few sentences. Every figure in them is computed."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from weaver_moon._published import as_printed
from weaver_moon._study import READINGS
from weaver_moon._tables import SYMBOLS
from weaver_moon._verdicts import RECOMPUTED, VERDICTS, Judged

NOTATION = (
    "R_cont, R_post and R_ante are the revenues of risk-neutral pricing, ex-post assurance "
    "(refunds) and ex-ante assurance (no price cuts). η is the share of buyers who postpone, ω the "
    "share who claim a refund, and k the trend in demand, negative where it falls."
)
READING_MEANINGS = {
    "recovered": "the reading that comes nearest to the published tables",
    "corrected": "the model that we recommend for real markets",
    "printed": "the appendix, to the letter",
}


class Finding(NamedTuple):
    """One of the three groups of published cells."""

    cells: int
    name: str
    detail: str
    colour: str


def headline(cells: Sequence[Judged]) -> str:
    origins = Counter(cell.origin for cell in cells if cell.reading == "recovered")
    recomputed = origins["highest-prices"]
    middle = f", {recomputed} more are recomputed but are not optima," * bool(recomputed)
    optima = "1 is an optimum" if origins["optimum"] == 1 else f"{origins['optimum']} are optima"
    return (
        f"Of the {origins.total()} published cells, {optima}{middle} and {origins['']} are "
        "unexplained."
    )


def findings(cells: Sequence[Judged]) -> Iterator[Finding]:
    """The groups that have cells, under the recovered reading."""
    optima, recomputed, rest = (
        [cell for cell in cells if (cell.reading, cell.origin) == ("recovered", origin)]
        for origin in ("optimum", "highest-prices", "")
    )
    if optima:
        detail = f"{_values(optima)}. Our proven optima equal them at all five printed digits."
        yield Finding(len(optima), "optima", detail, VERDICTS["reproduced"].colour)
    if recomputed:
        detail = (
            f"{_values(recomputed)}. The highest allowed prices earn them to the digit, if period "
            "0 sells nothing. The paper's loss of 82.7% from ex-ante assurance rests on these."
        )
        yield Finding(len(recomputed), "recomputed, but not optima", detail, RECOMPUTED.colour)
    counts = Counter(cell.verdict for cell in rest)
    endings = {
        "below-optimum": "are below what a checked plan earns",
        "above-bound": "are above what any plan can earn",
        "no-plan": "belong to problems with no feasible plan",
        "reproduced": "equal a plan that is not proven best",
        "undecided": "are undecided",
    }
    if missed := [f"{counts[name]} {words}" for name, words in endings.items() if counts[name]]:
        detail = f"Of these, {', and '.join(missed)}."
        yield Finding(len(rest), "unexplained", detail, VERDICTS["below-optimum"].colour)


def _values(cells: Sequence[Judged]) -> str:
    columns: dict[str, set[float]] = defaultdict(set)
    for cell in cells:
        columns[cell.scenario.column].add(cell.published)
    return " and ".join(
        f"{name.replace(',', ' at')} ({'; '.join(map(as_printed, sorted(values)))})"
        for name, values in columns.items()
    )


def limits(cells: Sequence[Judged]) -> Iterator[str]:
    """How far the findings go."""
    printed = Counter(cell.verdict for cell in cells if cell.reading == "printed")
    yield (
        "The findings are under the reading that we call recovered. With the equations exactly as "
        f"printed, {printed['reproduced']} cells reproduce and {printed['no-plan']} have no "
        "feasible plan."
    )
    postponing = [cell for cell in cells if cell.reading == "recovered" and cell.scenario.eta > 0]
    if postponing and not any(cell.verdict == "reproduced" for cell in postponing):
        yield (
            "No published optimum confirms this reading for η > 0, so the verdicts on those "
            f"{len(postponing)} cells hold only if the reading does."
        )
    yield "We have not seen the authors' code, so we cannot say how they obtained any number."


def under_any_reading(cells: Sequence[Judged]) -> Iterator[str]:
    """What the published numbers show by themselves."""
    values = {(cell.table, cell.scenario): cell.published for cell in cells}
    pairs = [
        (value, values[table, scenario._replace(policy="ex-ante")])
        for (table, scenario), value in values.items()
        if scenario.policy == "ex-post"
    ]
    if reversed_pairs := sum(post < ante for post, ante in pairs):
        yield (
            f"R_post is below R_ante in {reversed_pairs} of the {len(pairs)} published pairs on "
            "the same data. An ex-ante plan pays no refund and is open to the ex-post seller, so "
            "in those pairs the two numbers cannot both be optima."
        )
    for eta in sorted({scenario.eta for table, scenario in values if table == 3}):
        column = [v for (t, s), v in values.items() if (t, s.policy, s.eta) == (3, "ex-post", eta)]
        steps = [after - before for before, after in pairwise(column)]
        if any(later < earlier - 2 for earlier, later in pairwise(steps)):  # 2 allows for rounding
            yield (
                f"An optimal {SYMBOLS['ex-post']} is a maximum of straight lines in ω, so it is "
                f"convex in ω. The published column for η = {eta:g} is not: its steps are "
                f"{'; '.join(f'{step:,.0f}' for step in steps).replace('-', '−')}."
            )


def verdict_counts(cells: Sequence[Judged]) -> pd.DataFrame:
    counts = Counter((cell.verdict, cell.reading) for cell in cells)
    return pd.DataFrame(
        {
            "verdict": name,
            **{each: counts[name, each] for each in READINGS},
            "meaning": look.meaning,
        }
        for name, look in VERDICTS.items()
    )
