"""A market as a sheet in the long form, which `read_market` reads back."""

from perishables._market.market import Market
from perishables._market.parameters import PAPER
from perishables._report.workbooks.book import Book


def add_market_sheet(book: Book, market: Market) -> None:
    frame = market.to_frame()
    frame["stock"] = frame["stock"].where(frame["period"] == market.periods[0])
    shares = {name: "0.0%" if rule.is_share else "General" for name, rule in PAPER.items()}
    book.sheet("Market").table(frame, shares)
