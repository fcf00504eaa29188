"""A book keeps its instruments between calls, and never serves stale ones."""

import copy
import dataclasses
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxfin as jf
from jaxfin.dates.days import DAY
from jaxfin.portfolio import Book, Market, layouts
from jaxfin.portfolio.book import prepared
from jaxfin.portfolio.driver import Run
from jaxfin.portfolio.joints import joined
from jaxfin.portfolio.positions.terms import PositionType, Terms
from jaxfin.portfolio.positions.types import POSITION_TYPES, position_type
from tests.portfolio.test_every_type import POSITIONS
from tests.portfolio.test_kinds import book

TODAY = np.datetime64("2024-05-15")
CURVE = {"USD": jf.FlatCurve(0.04)}
BOND = {"type": "coupon_bond", "underlying": "USD", "quantity": 1, "coupon": 0.05}


def laid_out(book, market):
    run = Run(book, market)
    found = list(run.batches(lambda instrument, rows: [instrument]))
    run.failures()
    return found[0]


def bond(**more):
    return Book(BOND | {"maturity": "2030-01-15"} | more)


def test_a_large_layout_is_kept_only_once_its_market_comes_again(monkeypatch):
    own, market = bond(), Market(TODAY, CURVE)
    size = sum(np.asarray(x).nbytes for x in jax.tree.leaves(laid_out(bond(), market)))
    monkeypatch.setattr(layouts, "_MOST_BYTES", size)
    first, second, third = (laid_out(own, market) for _ in range(3))
    assert (second is first, third is second) == (False, True)


def test_other_numbers_reuse_a_layout_and_another_day_does_not():
    own, market = bond(), Market(TODAY, CURVE)
    first = laid_out(own, market)
    assert laid_out(own, Market(TODAY, {"USD": jf.FlatCurve(0.05)})) is first
    later = laid_out(own, Market(TODAY + DAY, CURVE))
    np.testing.assert_allclose(later.times[0, 0], first.times[0, 0] - 1 / 365)


def test_no_type_reads_a_number_that_it_does_not_declare():
    for name, (line, market) in POSITIONS.items():
        own = prepared(book([line]), {}, marks={"z_spread": np.zeros(1)})
        moved = jax.tree.map(lambda x: x if x.dtype == bool else 0.9 * x, market)
        kind, found = POSITION_TYPES[own.column("type")[0]], []
        for each in (market, moved):
            joint, each = joined(own, each)
            found.append(kind.resolve(Terms(joint, np.arange(1), each, {})))
        assert eqx.tree_equal(*found), name


def test_a_fixing_that_is_corrected_in_place_takes_effect():
    swap = book(["swap,USD,start=2024-02-01,maturity=2027-02-01,convention=euribor6m,rate=3%"
                 ",pay_receive=pay"])  # fmt: skip
    market = Market(TODAY, CURVE, fixings={"USD": {"2024-01-30": 0.03}})
    first = laid_out(swap, market)
    assert laid_out(swap, market) is first
    market.fixings["USD"][next(iter(market.fixings["USD"]))] = 0.04
    assert not eqx.tree_equal(laid_out(swap, market), first)


def test_new_marks_take_effect():
    own, market = bond(clean_price=0.99), Market(TODAY, CURVE)
    for spread in (0.01, 0.02):
        marked = prepared(own, {}, marks={"z_spread": np.array([spread])})
        assert laid_out(marked, market).spread == spread


def test_a_rate_that_turns_upside_down_is_still_refused():
    forward = book(["fx_forward,USDJPY,maturity=2025-05-15,strike=150"])
    curves = CURVE | {"JPY": jf.FlatCurve(0.01)}

    def market(spot):
        models = curves | {"USDJPY": jf.Asset(spot, curves["JPY"], curves["USD"])}
        return Market(TODAY, models, currencies={x: x for x in curves}, currency="USD")

    laid_out(forward, market(150.0))
    with pytest.raises(ValueError, match="upside down"):
        laid_out(forward, market(1 / 150))


def test_a_users_type_is_asked_every_time(monkeypatch):
    monkeypatch.setitem(POSITION_TYPES, "mine", PositionType(print))
    years = [1.0]
    position_type("mine")(lambda terms: jf.ZeroBond(years[0]))
    own, market = Book({"type": "mine", "underlying": "USD", "quantity": 1}), Market(TODAY, CURVE)
    laid_out(own, market)
    years[0] = 2.0
    assert laid_out(own, market).maturity == 2


def test_what_is_kept_is_bounded_and_is_not_saved(monkeypatch):
    own, market = bond(), Market(TODAY, CURVE)
    first = laid_out(own, market)
    for other in (pickle.loads(pickle.dumps(own)), copy.deepcopy(own)):
        assert laid_out(other, market) is not first
    odd = dataclasses.replace(market, records={"USD": {"unsaved": lambda: 0}})
    assert laid_out(own, odd) is not laid_out(own, odd)
    monkeypatch.setattr(layouts, "_MOST_BYTES", 10)
    assert laid_out(own, market) is not laid_out(own, market)
