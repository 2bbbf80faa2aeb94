"""The figures of docs/fitting.md.

python benchmarks/fitting.py errors HISTORY...   # on the next 8 periods, beside two baselines
python benchmarks/fitting.py coverage            # of the intervals and θ, on seeded histories
python benchmarks/fitting.py speed               # CPU time, from the file to the workbook
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import perishables
from histories import made_up
from perishables._common.arrays import Array
from perishables._market.readers.sales import read_sales

WINDOWS, LENGTH = 5, 8
KEYS = ["product", "segment"]
FAMILIES: dict[str, dict[str, Any]] = {
    "3 × 4 series, 156 weeks": {"shape": (3, 4, 164)},
    "The same, a drifting level, prices held 4 weeks": {
        "shape": (3, 4, 164),
        "drift": 0.015,
        "held": 4,
    },
    "3 × 4 series, 40 weeks": {"shape": (3, 4, 48)},
    "One series, 104 weeks": {"shape": (1, 1, 112)},
}


def demand(market: perishables.Market, price: Array) -> Array:
    """(4), never below zero. Prices are [product, segment, period]."""
    pull = np.where(market.on_sale, market.gamma * price, 0)
    return (market.a - market.beta * price + pull.sum(axis=0) - pull).clip(min=0)


def window_errors(rows: pd.DataFrame, start: int) -> pd.DataFrame:
    """Forecasts from a fit that is given only the rows before `start`, beside the sales."""
    past = rows[rows["t"] < start]
    ahead = rows[rows["t"].between(start, start + LENGTH - 1) & ~rows["out_of_stock"]]
    fitted = perishables.fit(past.drop(columns=["t", "place"]), LENGTH - 1, progress=False)
    market = fitted.market
    ahead = ahead.merge(fitted.series.dropna(subset="beta")[KEYS])
    cell = (
        pd.Index(market.products).get_indexer(ahead["product"]),
        pd.Index(market.segments).get_indexer(ahead["segment"]),
        (ahead["t"] - start).to_numpy(),
    )
    current = fitted.series.pivot(index="product", columns="segment", values="current_price")
    price = np.dstack([current.loc[list(market.products), list(market.segments)]] * LENGTH)
    price[cell] = ahead["price"]

    def baselines(series: pd.DataFrame) -> pd.Series:
        centred = series["price"] - series["price"].mean()
        slope = centred @ series["units"] / max(centred @ centred, 1e-12)
        level = series["units"].mean() - slope * series["price"].mean()
        return pd.Series({"mean": series["units"].tail(26).mean(), "level": level, "slope": slope})

    ahead = ahead.join(past.sort_values("t").groupby(KEYS).apply(baselines), on=KEYS)
    line = (ahead["level"] + ahead["slope"] * ahead["price"]).clip(lower=0)
    allowed = (market.theta * market.a)[cell]
    return ahead.assign(line=line, fit=demand(market, price)[cell], allowed=allowed, start=start)


def errors(files: list[str]) -> None:
    print("| History | Mean of 26 | Line in price | Fit | Bias of the fit | θ at 80 % |")
    print("|---|---|---|---|---|---|")
    for file in files:
        rows = read_sales(file).rows
        starts = rows["t"].max() + 1 - LENGTH * np.arange(1, WINDOWS + 1)
        ahead = pd.concat(window_errors(rows, start) for start in starts)
        parts = {"": ahead, ", outside promotions": ahead[~ahead["promotion"]]}
        for label, part in list(parts.items())[: 1 + bool(ahead["promotion"].any())]:
            missed = part[["mean", "line", "fit"]].sub(part["units"], axis=0) / part["units"].sum()
            shares = " | ".join(f"{each:.1%}" for each in missed.abs().sum())
            totals = part.groupby([*KEYS, "start"])[["fit", "units", "allowed"]].sum()
            covered = ((totals["fit"] - totals["units"]).abs() <= totals["allowed"]).mean()
            ending = f"{missed['fit'].sum():+.1%} | {covered:.0%}"
            print(f"| {Path(file).stem}{label} | {shares} | {ending} |", flush=True)


def coverage(series: int) -> None:
    print("| Histories | β ÷ true | γ ÷ true | Median error of β | 95 % interval | θ at 80 % |")
    print("|---|---|---|---|---|---|")
    for name, family in FAMILIES.items():
        products, segments, weeks = family["shape"]
        found = []
        for seed in range(max(series // (products * segments), 1) // (2 if products == 1 else 1)):
            truth = made_up(seed=seed, **family)
            fitted = perishables.fit(truth.frame(weeks - LENGTH), LENGTH - 1, progress=False)
            market, table = fitted.market, fitted.series
            elasticity = -truth.beta.ravel() * table["mean_price"] / table["mean_units"]
            missed = truth.units[..., -LENGTH:] - demand(market, truth.price[..., -LENGTH:])
            covered = abs(missed.sum(axis=2)) <= (market.theta * market.a).sum(axis=2)
            found.append(
                {
                    "beta": table["beta"] / truth.beta.ravel(),
                    "gamma": table["gamma"] / truth.gamma.ravel(),
                    "inside": elasticity.between(table["elasticity_low"], table["elasticity_high"]),
                    "covered": covered.ravel(),
                }
            )
        every = pd.concat(map(pd.DataFrame, found))
        mean = every.mean()
        print(
            f"| {name} | {mean['beta']:.2f} | {f'{mean.gamma:.2f}' * (products > 1)} "
            f"| {(every['beta'] - 1).abs().median():.1%} | {mean['inside']:.1%} "
            f"| {mean['covered']:.1%} |",
            flush=True,
        )


def speed(sizes: list[str]) -> None:
    print("| Size | Reading and fitting | Gain and workbook |\n|---|---|---|")
    for size in sizes:
        products, segments, weeks = map(int, size.split("x"))
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "sales.csv")
            made_up((products, segments, weeks), seed=0).frame().to_csv(file, index=False)
            began = time.process_time()
            fitted = perishables.fit(file, LENGTH - 1, progress=False)
            between = time.process_time()
            fitted.to_excel(Path(folder, "market.xlsx"))
            after = time.process_time() - between
        print(f"| {size} | {between - began:.1f} s | {after:.1f} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure perishables.fit.")
    commands = parser.add_subparsers(required=True)
    options: Any
    for run, name, options in (
        (errors, "files", {"nargs": "+", "metavar": "HISTORY"}),
        (coverage, "--series", {"type": int, "default": 600}),
        (speed, "sizes", {"nargs": "*", "default": ["30x8x156", "30x80x156"]}),
    ):
        command = commands.add_parser(run.__name__)
        command.add_argument(name, **options)
        command.set_defaults(run=run)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)


if __name__ == "__main__":
    main()
