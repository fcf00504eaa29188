"""A book of positions, the market that values it, and its value, Greeks and scenarios."""

from jaxfin.portfolio.book import Book
from jaxfin.portfolio.explain import explain
from jaxfin.portfolio.index import adjustment_factor, chained_index, liquidity_score
from jaxfin.portfolio.margin import margin_account
from jaxfin.portfolio.market import Market
from jaxfin.portfolio.revaluation import revalue
from jaxfin.portfolio.scenarios import Factor, Scenario
from jaxfin.portfolio.sensitivities import sensitivities
from jaxfin.portfolio.stress import stress

__all__ = [
    "Book",
    "Factor",
    "Market",
    "Scenario",
    "adjustment_factor",
    "chained_index",
    "explain",
    "liquidity_score",
    "margin_account",
    "revalue",
    "sensitivities",
    "stress",
]
