import numpy as np
import pandas as pd
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose

import jaxfin as jf
from jaxfin.dates.days import DAY
from jaxfin.portfolio import Book, Market, revalue
from tests import references

TODAY = np.datetime64("2024-01-02")
MARKET = Market(
    TODAY,
    {
        "A": jf.BlackScholes(100, 0.2, 0.03),
        "B": jf.BlackScholes(90, 0.4, 0.02, 0.01),
        "C": jf.Heston(100, 0.04, 1.5, 0.05, 0.7, -0.7, jf.InterpolatedCurve([1, 2], [0.03, 0.04])),
        "USD": jf.FlatCurve(0.04),
        "MXN": jf.Vasicek(0.1, 0.3, 0.08, 0.02),
    },
)
CALL = {
    "id": "a",
    "type": "european",
    "underlying": "A",
    "quantity": 1,
    "strike": 100,
    "expiry": "2025-01-01",
    "call_put": "call",
}


def book(*rows):
    return Book(dict(pd.DataFrame(rows)))


@pytest.mark.slow
def test_a_book_is_the_sum_of_its_positions_priced_one_by_one():
    random, n = np.random.default_rng(6), 60
    names, days = random.choice(list(MARKET.models), n), random.choice([0, 30, 200, 900], n)
    strike, is_call, quantity = (
        random.uniform(70, 130, n),
        random.random(n) < 0.5,
        random.normal(0, 100, n),
    )
    is_bond = np.isin(names, ["USD", "MXN"])
    columns = {
        "type": np.where(is_bond, "zero_bond", "european"),
        "underlying": names,
        "quantity": quantity,
        "multiplier": 10,
    }
    result = revalue(
        Book(
            columns
            | {
                "strike": strike,
                "expiry": TODAY + days * DAY,
                "call_put": np.where(is_call, "call", "put"),
            }
        ),
        MARKET,
    )
    for row in range(n):
        instrument = (
            jf.ZeroBond(days[row] / 365)
            if is_bond[row]
            else jf.European(strike[row], days[row] / 365, is_call[row])
        )
        greeks = jf.greeks(instrument, MARKET.models[names[row]])
        expected = [
            10 * quantity[row] * greeks.get(name, 0)
            for name in ("price", "delta", "gamma", "vega", "theta", "rho")
        ]
        assert_allclose(
            [values[row] for values in result.measures.values()], expected, rtol=1e-10, atol=1e-9
        )
    assert_allclose(result.by_underlying["C"]["vega"], result.measures["vega"][names == "C"].sum())
    assert_allclose(
        sum(sums["value"] for sums in result.by_underlying.values()), result.total["value"]
    )


@pytest.mark.parametrize(
    ("maturity", "frequency"),
    [("2053-12-30", 2), ("2030-01-02", 1), ("2026-02-28", 4), ("2024-01-20", 12)],
)
def test_a_coupon_bond_pays_on_its_real_dates(maturity, frequency):
    end = ql.DateParser.parseISO(maturity)
    engine = ql.DiscountingBondEngine(references.flat(0.04))
    schedule = ql.MakeSchedule(
        ql.Date(1, 1, 2020), end, ql.Period(frequency), backwards=True, endOfMonth=True
    )
    bond = ql.FixedRateBond(
        0,
        1000,
        schedule,
        [0.05],
        ql.ActualActual(ql.ActualActual.ISMA),
        ql.Following,
        100,
        ql.Date(),
        ql.WeekendsOnly(),
    )
    bond.setPricingEngine(engine)
    terms = {
        "type": "coupon_bond",
        "underlying": "USD",
        "quantity": 1000,
        "maturity": maturity,
        "coupon": 0.05,
        "frequency": frequency,
    }
    assert_allclose(revalue(Book(terms), MARKET, greeks=()).total["value"], bond.NPV(), rtol=1e-12)


FAULTS = {
    "the market has no 'Z'; it has A, B": {"underlying": "Z"},
    "type must be one of": {"type": "rainbow"},
    "quantity is missing": {"quantity": None},
    "strike is missing": {"strike": None},
    "strike must be at least 0, got -5": {"strike": -5},
    "call_put is missing": {"call_put": None},
    "it ended on 2023-12-15": {"expiry": "2023-12-15"},
    "multiplier must be above 0": {"multiplier": 0},
    "no method prices European under FlatCurve": {"underlying": "USD"},
    "coupon is missing": {"type": "coupon_bond", "underlying": "USD"},
}


def test_a_position_that_cannot_be_valued_is_named_and_never_left_out_in_silence():
    faulty = book(
        CALL, *(CALL | {"id": f"bad{i}"} | fault for i, fault in enumerate(FAULTS.values()))
    )
    with pytest.raises(
        ValueError,
        match=r"(?s)10 of 11 positions cannot be valued.*line 3 \(bad0\): the market has no 'Z'",
    ):
        revalue(faulty, MARKET)
    result = revalue(faulty, MARKET, skip_failed=True)
    for line, (failure, reason) in enumerate(zip(result.failures, FAULTS, strict=True), 3):
        assert (failure.line, failure.reason[: len(reason)]) == (line, reason)
    assert result.total == revalue(book(CALL), MARKET).total
    assert np.isnan(result.by_position["value"][1:]).all()


def test_compilations_do_not_grow_with_underlyings(compilations):
    names = [f"S{i}" for i in range(300)]
    market = Market(TODAY, {name: jf.BlackScholes(50 + i, 0.2) for i, name in enumerate(names)})
    with compilations() as compiled:
        result = revalue(Book(CALL | {"underlying": names}), market, greeks=["delta"])
    assert len(compiled) == 1
    assert_allclose(
        result.measures["value"],
        jf.price(jf.European(100, 1, True), jf.BlackScholes(np.arange(50, 350), 0.2)),
    )


def test_a_book_larger_than_a_block_keeps_its_order():
    strike = np.random.default_rng(7).uniform(50, 150, 140_000)
    result = revalue(Book(CALL | {"strike": strike}), MARKET, greeks=())
    assert_allclose(
        result.measures["value"],
        jf.price(jf.European(strike, 1, True), MARKET.models["A"]),
        rtol=1e-12,
    )


def test_an_empty_book_is_worth_nothing():
    assert revalue(Book({"type": [], "underlying": [], "quantity": []}), MARKET).total["value"] == 0
