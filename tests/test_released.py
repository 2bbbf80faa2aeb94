"""Scripts and files of each release keep working, with the answers that the release gave."""

import json
import subprocess
import sys

import pytest

from conftest import ROOT
from perishables import read_market, solve

FORMAT_1 = ROOT / "tests" / "released" / "format1"
STORED = json.loads((FORMAT_1 / "stored.json").read_text())


def assert_kept(now, then, where="answers"):
    """A later release may add keys, and its solver may stop at a slightly different point."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_kept(now[key], value, f"{where}[{key!r}]")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for i, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{where}[{i}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-4, abs=1e-3), where
    else:
        assert now == then, where


def test_a_script_of_format_1(tmp_path):
    done = subprocess.run(
        [sys.executable, FORMAT_1 / "script.py", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert_kept(json.loads(done.stdout), json.loads((FORMAT_1 / "answers.json").read_text()))


@pytest.mark.parametrize("name", STORED)
def test_a_file_of_format_1(name):
    market, then = read_market(FORMAT_1 / "stored" / name), STORED[name]
    assert [list(market.products), list(market.segments)] == then["names"]
    assert {key: getattr(market, key).tolist() for key in then["values"]} == then["values"]
    revenues = [solve(market, policy).revenue for policy in ("risk-neutral", "robust", "ex-ante")]
    assert revenues == pytest.approx(then["revenues"], rel=1e-7)
