"""A book of positions, the market that values it, and its value and Greeks."""

from jaxfin.portfolio.book import Book
from jaxfin.portfolio.index import adjustment_factor, chained_index, liquidity_score
from jaxfin.portfolio.margin import margin_account
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.revaluation import revalue

__all__ = [
    "Book",
    "Market",
    "adjustment_factor",
    "chained_index",
    "liquidity_score",
    "margin_account",
    "revalue",
]
