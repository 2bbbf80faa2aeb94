import os
import re
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from conftest import ROOT, recalculated, saved
from perishables._analysis import sweep
from weaver_moon._cli import main
from weaver_moon._verdicts import verdict


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, jobs, original = tmp_path_factory.mktemp("results"), [], sweep.attempt
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 1)  # so that the solves can be counted here
        patch.setattr(sweep, "attempt", lambda job: jobs.append(job) or original(job))
        assert main(["--out", str(folder)]) == 0
    return folder, jobs


@pytest.fixture(scope="module")
def cells(run):
    return pd.read_csv(run[0] / "cells.csv")


@pytest.fixture(scope="module")
def book(run):
    return openpyxl.load_workbook(run[0] / "tables.xlsx", data_only=True)


def test_cells(cells):
    header = "table policy eta omega k published reading status computed bound verdict"
    assert cells.columns.tolist() == header.split()
    assert cells["reading"].value_counts().tolist() == [52, 52, 52]
    ante = cells.query("table == 5 and policy == 'ex-ante' and reading == 'recovered'")
    assert ante["computed"].round().tolist() == [63480, 70074, 76802, 83775]
    assert (cells["verdict"] == "reproduced").sum() == 9
    assert "undecided" not in set(cells["verdict"])
    assert set(cells.query("table == 4")["k"]) == {0, -1, -2, -3}
    solved = cells.dropna()
    assert set(solved["status"]) == {"optimal"}
    assert (solved["bound"] / solved["computed"] - 1).between(0, 1e-4).all()


def test_cells_are_those_of_the_first_release(cells):
    released = pd.read_csv(ROOT / "tests" / "released" / "format1" / "cells.csv")
    pd.testing.assert_frame_equal(cells[released.columns], released, rtol=1e-4)


def test_each_distinct_problem_is_solved_once(run):
    assert len(run[1]) == len(set(run[1])) > 100


@pytest.mark.parametrize(
    ("published", "revenue", "bound", "expected"),
    [
        (63480, 63479.6, 63479.6, "reproduced"),
        (63480, 63480.6, 63480.6, "below-optimum"),
        (8501.0, 8501.2, 8501.2, "below-optimum"),
        (63480, 63479.4, 63479.4, "above-bound"),
        (63480, 63000, 63479.6, "undecided"),
        (63480, 63000, None, "undecided"),
    ],
)
def test_verdicts(published, revenue, bound, expected):
    assert (
        verdict(published, pd.Series({"revenue": revenue, "bound": bound}, dtype=object))
        == expected
    )


def assert_formulas_agree(path, folder):
    stored, formulas = (openpyxl.load_workbook(path, data_only=only) for only in (True, False))
    fresh, count = recalculated(formulas, folder), 0
    for name in ("Plans", "Paths"):
        for row in formulas[name].iter_rows():
            for at in (cell.coordinate for cell in row if cell.data_type == "f"):
                ours = pytest.approx(stored[name][at].value, rel=1e-7, abs=1e-4)
                assert fresh[name][at].value == ours, (name, at)
                count += 1
    assert count > 1000
    for row in fresh["Plans"].iter_rows(min_row=4, values_only=True):
        assert row[5] == pytest.approx(row[3])
        assert all(lowest is None or lowest > -1e-4 for lowest in row[6:])


def test_live_formulas_agree_with_the_engine(run, tmp_path):
    assert_formulas_agree(run[0] / "tables.xlsx", tmp_path)


def test_a_table_alone_on_other_data(table2, tmp_path):
    """With this much stock the printed closed forms have plans, so their formulas are tried too."""
    market = table2.replace(
        a=table2.a[..., :3],
        beta=table2.beta[..., 0],
        gamma=0.1,
        eta=0,
        omega=0,
        theta=0.02,
        horizon=2,
        products=["=1+1", "B"],
    )
    script = ROOT / "reproduction" / "weaver_moon" / "table3.py"
    arguments = [
        sys.executable,
        script,
        "--data",
        saved(market, tmp_path / "m.csv"),
        "--out",
        tmp_path,
    ]
    subprocess.run(arguments, check=True, capture_output=True)
    plans = openpyxl.load_workbook(tmp_path / "table3.xlsx")["Plans"]
    assert [cell.value for cell in plans["B"]].count("printed") == 16
    assert_formulas_agree(tmp_path / "table3.xlsx", tmp_path)


def test_every_verdict_links_to_its_evidence(book):
    rows = list(book["Verdicts"].iter_rows(min_row=2))
    assert len(rows) == 156
    for row in rows:
        sheet, at = row[11].hyperlink.location.split("!")
        target = book[sheet.strip("'")][at]
        assert target.value.split(":")[0] == row[11].value
        if row[10].value == "no plan":
            assert (row[8].value, sheet) == ("no feasible plan", "'Conflicts'")
        else:
            assert target.offset(0, 3).value == pytest.approx(row[8].value)


def test_departures_and_claims(book):
    matches = {row[0]: row[6] for row in book["Departures"].iter_rows(min_row=5, values_only=True)}
    assert [name for name, count in matches.items() if count == "4 of 4"] == [
        "recovered",
        "without stock-per-segment",
    ]
    claims = [row[2:] for row in book["Claims"].iter_rows(min_row=4, values_only=True)]
    gain = next(row for row in claims if row[0] == "+35.5%")
    assert gain[1:4] == ("+35.48%", "-1.85%", "+1.15%")
    misprints = [row[0] for row in claims if "own tables" in row[-1]]
    assert misprints == ["-0.029%", "-16.2%"]


def test_figure_and_report(run, book):
    assert len(book["Figure 1"]._charts) == 4
    assert (run[0] / "figure1.png").read_bytes().startswith(b"\x89PNG")
    page = (run[0] / "report.html").read_text("utf-8")
    assert page.index("9 of the 52") < page.index("<table")
    assert all(re.match("#|data:", link) for link in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_bad_data_leaves_earlier_results(run, tmp_path, capsys):
    spoilt = openpyxl.load_workbook(ROOT / "data" / "table2.xlsx")
    spoilt.active["C6"] = "steep"
    spoilt.save(tmp_path / "bad.xlsx")
    before = {name: (run[0] / name).read_bytes() for name in os.listdir(run[0])}
    assert main(["--out", str(run[0]), "--data", str(tmp_path / "bad.xlsx")]) == 2
    assert (
        'sheet "Table 2": 1 problem\n  C6  beta of Product 1 / Segment 2' in capsys.readouterr().err
    )
    assert before == {name: (run[0] / name).read_bytes() for name in os.listdir(run[0])}
