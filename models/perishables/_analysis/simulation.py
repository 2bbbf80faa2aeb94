"""What given prices earn when demand is not as planned, and sales stop with the stock."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from perishables._analysis.season import Season
from perishables._common.arrays import Array
from perishables._common.options import checked
from perishables._market.market import Market
from perishables._planning.result import Result

_MEASURES = ["revenue", "refunds", "waste", "lost_sales", "run_out_chance"]
OUTCOME_COLUMNS = ["policy", "demand", *_MEASURES, "revenue_p5", "revenue_p95"]
_CELLS_AT_ONCE = 2_000_000


def outcomes(result: Result, draws: int, seed: int) -> pd.DataFrame:
    """A row for low, nominal and high demand, and one for the mean of the draws."""
    draws, seed = checked("draws", draws), checked("seed", seed)
    if result._problem is None or result._levels is None:
        return pd.DataFrame(columns=OUTCOME_COLUMNS)
    season = Season(result._problem, result._levels)
    table, *drawn = map(season.play, _potentials(result.market, draws, seed))
    sample = pd.concat(drawn)
    table.loc[len(table)] = sample.mean()
    table.loc[len(table) - 1, ["revenue_p5", "revenue_p95"]] = np.quantile(
        sample["revenue"], [0.05, 0.95]
    )
    demands = ["low", "nominal", "high", "draws"]
    columns = [*OUTCOME_COLUMNS, *["objective"] * (result.objective != result.revenue)]
    return table.assign(policy=result.policy, demand=demands)[columns]


def _potentials(market: Market, draws: int, seed: int) -> Iterator[Array]:
    """Batches of a: the three scenarios, then draws that are uniform over the box."""
    random, spread = np.random.default_rng(seed), market.a * market.theta
    yield np.stack([market.a - spread, market.a, market.a + spread])
    batch = max(1, _CELLS_AT_ONCE // market.a.size)
    for start in range(0, draws, batch):
        yield market.a + spread * random.uniform(-1, 1, (min(batch, draws - start), *market.shape))
