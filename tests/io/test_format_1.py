"""A market file of format 1, of synthetic quotes, which every later release must open whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import calibration
from jaxfin import io
from jaxfin.portfolio import Book

FILE = Path(__file__).with_name("market_format_1.json")


def contains(new, old):
    """A later format may add keys, and must keep these."""
    if isinstance(old, dict):
        return all(key == "version" or contains(new[key], x) for key, x in old.items())
    return new == old


def test_it_opens_and_nothing_in_it_is_lost(tmp_path):
    market = io.read_market(FILE)
    assert (len(market.models), len({type(x) for x in market.models.values()})) == (72, 67)
    assert market.models["ACME"].rate is market.models["SOFR"]
    io.write_market(market, tmp_path / "again.json")
    assert contains(*(json.loads(x.read_text("utf-8")) for x in (tmp_path / "again.json", FILE)))


@pytest.mark.slow
def test_its_fits_still_give_the_risk_to_their_quotes():
    book = Book(
        {
            "type": ["zero_bond", "european", "defaultable_bond", "zero_bond_option"],
            "underlying": ["USD", "DEMO", "ACME", "RATES"],
            "quantity": 1000,
            "maturity": ["2030-06-16", None, "2029-06-16", "2030-06-16"],
            "expiry": [None, "2026-06-16", None, "2026-06-16"],
            "strike": [None, 1000, None, 0.87],
            "call_put": [None, "call", None, "put"],
            "coupon": [None, None, 0.05, None],
            "currency": "USD",
        }
    )
    rows = calibration.book_quote_risk(book, io.read_market(FILE)).quotes
    for name in ("USD", "DEMO", "SOFR", "ACME", "RATES"):
        assert 0 < np.abs(rows["sensitivity"][rows["underlying"] == name]).sum() < np.inf
