"""A market workbook to fill in."""

from pathlib import Path

import numpy as np
import pandas as pd

from perishables._common.errors import InputError
from perishables._common.files import PathLike, require_suffix, write_whole
from perishables._market.market import Market
from perishables._market.parameters import PAPER
from perishables._report.workbooks.book import Book
from perishables._report.workbooks.market_sheet import add_market_sheet

_KEYS = {
    "product": "The product's name. Every product needs a row for every segment and period.",
    "segment": "A group of customers. The first to appear pays the most, and so on down.",
    "period": "0, 1, 2 and so on, up to the last of the season. Stock is worthless after it.",
}


def write_template(path: PathLike) -> None:
    """Write a workbook with a made-up market that solves, and a guide to its columns."""
    require_suffix(path, ".xlsx")
    if Path(path).exists():
        raise InputError(f"{path} exists, and may hold your market. Choose another name.")
    book = Book()
    add_market_sheet(book, _example())
    guide = book.sheet("Guide")
    guide.heading("How to fill in the sheet Market")
    guide.text(
        "Its numbers are made up: replace them with yours. In each period, demand = a − beta × "
        "own price + the sum of gamma × price over the other products in the segment."
    )
    guide.row += 1
    rows = [(name, meaning, "") for name, meaning in _KEYS.items()]
    for name, rule in PAPER.items():
        where = " Put it on period 0's row." * (name == "stock")
        optional = "" if rule.default is None else f"{rule.default:.0%}" if rule.is_share else "0"
        rows.append((name, rule.meaning + where, optional))
    guide.table(pd.DataFrame(rows, columns=["column", "meaning", "if the column is left out"]))
    guide.heading("Then")
    guide.text(
        "perishables solve FILE.xlsx --policy robust --out plan.xlsx",
        "perishables compare FILE.xlsx --assured-eta 0.05 --out choice.xlsx",
    )
    write_whole({Path(path): book.to_bytes()})


def _example() -> Market:
    fading = np.array([1.0, 1.0, 0.98, 0.96, 0.94, 0.92])
    return Market(
        ["Roses", "Tulips"],
        ["Retail", "Trade"],
        horizon=5,
        a=(np.array([[120, 200], [100, 160]])[..., None] * fading).round(),
        beta=[[5, 12], [7, 14]],
        gamma=[[1, 2], [1, 2]],
        eta=0.2,
        omega=0.6,
        theta=0.05,
        stock=[[340, 560], [280, 450]],
    )
