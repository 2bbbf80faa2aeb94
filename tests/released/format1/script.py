"""A user's script against release 8868b52: every public name, argument and flag.

`python script.py FOLDER` writes its files there and prints what it found as JSON. answers.json
and the files in stored/ are what that release gave. Never edit any of them to suit new code.
"""

import argparse
import contextlib
import io
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import perishables
from perishables import (
    Comparison,
    EngineError,
    InputError,
    Market,
    PerishablesError,
    Reading,
    Result,
)
from perishables.command import add_engine_options, run_command
from perishables.reporting import Book, Cell, Series, Sheet, require_writable, write_whole

MODEL = {"reading": "recovered", "pooled_stock": True, "price_order": False, "gap": 1e-4}
OPTIONS = MODEL | {"time_limit": 30, "engine": "open", "progress": False}
FLAGS = "--reading recovered --pooled-stock --no-price-order --gap 0.01% --time-limit 30"
FLAGS += " --engine open --horizon 2"


def florist():
    return Market(
        products=["Rosé", "007"],
        segments=["Retail", "Trade"],
        horizon=2,
        a=np.array([[120, 200], [100, 160]])[..., None] * [1, 0.95, 0.85],
        beta=[[5, 12], [7, 14]],
        stock=[[150, 260], [130, 210]],
        gamma=[[1, 2], [1, 2]],
        eta=0.2,
        omega=[0.6, 0.3],
        theta=0.05,
        notes=["made up"],
        source=None,
    )


def columns(frame, names):
    return json.loads(frame[names.split()].to_json(orient="split", index=False))["data"]


def markets():
    market = florist()
    shorter = market.replace(horizon=0, a=9, beta=1, gamma=0, eta=0, omega=1, theta=0)
    parameters = ("a", "beta", "gamma", "eta", "omega", "theta", "stock")
    return {
        "fields": [market.products, market.segments, market.horizon, market.shape, market.notes],
        "source": market.source,
        "arrays": [getattr(market, name).tolist() for name in parameters],
        "frame": market.to_frame().columns.tolist(),
        "equal": perishables.read_market(source=market.to_frame(), horizon=2) == market,
        "hashed": len({market, florist(), shorter}),
    }


def results():
    found = {}
    for policy in ("risk-neutral", "robust", "ex-post", "ex-ante"):
        result = perishables.solve(market=florist(), policy=policy, **OPTIONS)
        found[policy] = {
            "fields": [result.status, result.policy, str(result.reading), result.engine],
            "revenue": [result.revenue, result.bound, result.refunds, result.gap <= 1e-4],
            "words": [bool(result.message), bool(result.bound_source), bool(repr(result))],
            "types": [isinstance(result, Result), result.market == florist()],
            "plan": columns(result.plan, "product segment period price sales stock refund"),
        }
    result = perishables.solve(florist(), "robust")
    result.to_excel(path="result.xlsx")
    stock_rows = result.audit.query("equation == '(14)' and period == 2")
    found["tables"] = {
        "order": [result.plan.columns.tolist(), result.audit.columns.tolist()],
        "high": columns(result.plan, "stock_if_high"),
        "value": columns(result.stock_value, "product segment value"),
        "unsold": columns(result.unsold, "product segment units"),
        "audit": columns(stock_rows, "name product segment left sense right slack marginal"),
        "keys": dict.fromkeys(result.to_dict(), True),
        "simulated": columns(result.simulate(draws=50, seed=1), "policy demand revenue waste"),
        "html": "<table" in result._repr_html_(),
    }
    falling = Market("Roses", "Trade", 1, a=np.array([[[100, 40]]]), beta=1, stock=50)
    none = perishables.solve(falling, "ex-ante")
    found["none"] = [
        none.status,
        none.revenue,
        columns(none.conflict, "equation product segment period meaning"),
        columns(none.extra_stock, "product segment units"),
    ]
    return found


def analyses():
    comparison = perishables.compare(florist(), assured_eta=0.05, draws=50, seed=1, **OPTIONS)
    comparison.to_excel(path="comparison.xlsx")
    measures = "revenue refunds waste lost_sales run_out_chance revenue_p5 revenue_p95"
    with ThreadPoolExecutor(2) as pool:
        swept = perishables.sweep(
            florist(),
            policy=["robust", "ex-ante"],
            eta=[0, 0.1],
            omega=0.5,
            theta=[0.01],
            stock=[300],
            executor=pool,
            keep_results=True,
            **OPTIONS,
        )
    return {
        "given": [comparison.assured_eta, comparison.draws, comparison.seed, comparison.failures],
        "types": [isinstance(comparison, Comparison), comparison.market == florist()],
        "results": list(comparison.results),
        "policies": columns(comparison.policies, "policy status revenue bound"),
        "outcomes": columns(comparison.outcomes, f"policy demand {measures}"),
        "break_even": columns(comparison.break_even, "policy eta"),
        "keys": dict.fromkeys(comparison.to_dict(), True),
        "swept": columns(swept, "policy eta omega theta stock status revenue refunds unsold"),
        "swept columns": swept.columns.tolist(),
    }


def readings():
    own = Reading.named(name="recovered").switched(departure="stock-covers-low-demand")
    texts = perishables.equations(reading="corrected")
    (last,) = perishables.equations(number=29)
    for suffix in ("gms", "tex"):
        perishables.export(florist(), "robust", path=f"model.{suffix}", time_limit=9, **MODEL)
    return {
        "own": [str(own), sorted(own.departures), own == Reading(departures=own.departures)],
        "revenue": perishables.solve(florist(), "robust", reading=own).revenue,
        "equations": [[e.number, e.name, e.meaning, e.gams, e.departures] for e in texts],
        "latex": last.latex,
        "gms": "resLim = 9.0" in Path("model.gms").read_text(),
    }


def errors():
    try:
        florist().replace(beta=-1)
    except InputError as error:
        caught = [len(error.problems), isinstance(error, ValueError)]
    bases = [issubclass(each, PerishablesError) for each in (InputError, EngineError)]
    return [caught, bases, InputError("summary", problems=["one"]).problems]


def own_report():
    book = Book()
    sheet = book.sheet(name="Mine")
    sheet.heading(text="Title")
    sheet.text("One", "Two")
    sheet.header("x", Cell("y", span=2))
    sheet.freeze(columns=1)
    sheet.cells(1, Cell(2, style={"bold": True}, formula="=A5*2"), Cell("top", link="'Mine'!A1"))
    sheet.table(frame=pd.DataFrame({"x": [1, 2], "y": [3.0, 4.0]}), formats={"y": "0.0"})
    line = Series(name="y", x=("Mine", 6, 0, 7, 0), y=("Mine", 6, 1, 7, 1), style={})
    sheet.chart(title="Line", x_title="x", y_title="y", series=[line], at=(0, 0))
    require_writable(path="mine.xlsx", inputs=[None])
    write_whole(files={Path("mine.xlsx"): book.to_bytes()}, inputs=[None])
    parser = argparse.ArgumentParser()
    add_engine_options(parser=parser)
    return [
        [isinstance(sheet, Sheet), sheet.name, sheet.row],
        list(openpyxl.load_workbook("mine.xlsx", data_only=True)["Mine"].values)[4][:3],
        vars(parser.parse_args([])),
        run_command(command=lambda: 7),
    ]


def run(line):
    program, *arguments = line.split()
    (script,) = entry_points(group="console_scripts", name=program)
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            status = script.load()(arguments)
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue()


def commands():
    florist().to_frame().to_csv("florist.csv", index=False)
    perishables.write_template(path="template.xlsx")
    solved = run(f"perishables solve florist.csv --policy robust {FLAGS} --json --out plan.xlsx")
    draws = "--assured-eta 5% --draws 50 --seed 1"
    compared = run(f"perishables compare florist.csv {draws} {FLAGS} --json --out choice.xlsx")
    lines = [
        "perishables --version",
        "perishables template fresh.xlsx",
        "perishables solve fresh.xlsx --policy ex-ante",
        "perishables solve florist.csv --policy ex-ante --reading printed",
        "perishables solve absent.csv --policy robust",
        f"perishables export florist.csv --policy ex-post {FLAGS} --out other.gms",
        "perishables export florist.csv --policy ex-post --out other.tex",
        "perishables equations",
        "weaver-moon --out study --data florist.csv --time-limit 30 --engine open",
    ]
    statuses = [run(line)[0] for line in lines]
    cells = "table policy eta omega k published reading status computed verdict"
    return {
        "statuses": [solved[0], compared[0], *statuses],
        "revenue": json.loads(solved[1])["revenue"],
        "outcomes": [row["revenue"] for row in json.loads(compared[1])["outcomes"]],
        "equation": json.loads(run("perishables equations 8 --reading recovered --json")[1]),
        "study": sorted(os.listdir("study")),
        "cells": columns(pd.read_csv("study/cells.csv")[::13], cells),
    }


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    parts = markets, results, analyses, readings, errors, own_report, commands
    print(json.dumps({part.__name__: part() for part in parts}))
