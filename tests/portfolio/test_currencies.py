"""Currencies, groups, curves that models share, and first-order risk."""

import dataclasses
import io as streams
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf
from jaxfin import io
from jaxfin.dates.days import DAY
from jaxfin.portfolio import Book, Market, revalue, sensitivities
from tests.portfolio.mixed import BOOK, INPUTS, TODAY, market, one_by_one

STATE = market()


def test_values_are_converted_and_grouped_by_any_column():
    expected, result = one_by_one(STATE), revalue(BOOK, STATE, greeks=())
    assert result.currency == "USD"
    assert_allclose(result.measures["value"], expected, rtol=1e-12)
    assert_allclose(
        revalue(BOOK, STATE, greeks=(), currency="eur").total["value"], expected.sum() / 1.1
    )
    assert_allclose(result.by("desk")["b"]["value"], expected[[1, 2, 4]].sum())
    assert list(result.by(["Desk", "expiry"]))[:3] == [
        "a / 2025-01-01",
        "b / 2024-05-27",
        "b / (blank)",
    ]
    with pytest.raises(ValueError, match="no column 'trader' to group by"):
        result.by("trader")


def test_a_cross_rate_is_found_and_what_cannot_be_converted_is_named():
    models = {
        "EURUSD": jf.Asset(1.1),
        "USD/JPY": jf.Asset(150),
        **dict.fromkeys("ABCD", jf.Asset(10)),
    }
    state = Market(TODAY, models, currencies={"A": "JPY", "D": "GBP"})
    book = Book(
        {
            "type": "stock",
            "underlying": list("ABCDA"),
            "quantity": 1,
            "currency": ["", "EUR", "", "", "USD"],
        }
    )
    with pytest.raises(ValueError, match="it is in EUR, GBP, JPY: choose a --currency"):
        revalue(book, state)
    result = revalue(book, state, greeks=(), currency="EUR", skip_failed=True)
    assert_allclose(result.measures["value"][:2], [10 / 150 / 1.1, 10])
    reasons = [
        "its currency is not given",
        "no exchange rate, such as GBPEUR",
        "not that of its underlying, JPY",
    ]
    for failure, reason in zip(result.failures, reasons, strict=True):
        assert reason in failure.reason


def test_sensitivities_are_the_slopes_in_every_input():
    found = sensitivities(BOOK, STATE, by="Desk")
    slopes = {
        "abc": found.total["ABC"].spot,
        "dax": found.total["DAX"].spot,
        "fx": found.total["EURUSD"].spot,
    }
    slopes |= {
        "vol": found.total["ABC"].vol + found.total["DAX"].vol,
        "usd": found.total["USD"].rates,
        "eur": found.total["EUR"].rates,
    }
    for name, level in INPUTS.items():
        step = 1e-6 * np.arange(1, np.size(level) + 1).reshape(np.shape(level))
        up, down = (one_by_one(market(**{name: level + w * step})).sum() for w in (1, -1))
        assert_allclose(np.sum(slopes[name] * step), (up - down) / 2, rtol=1e-6, err_msg=name)
    assert_allclose(found.value, one_by_one(STATE).sum())
    assert not found.total["ABC"].rate.rates.any()
    assert_allclose(found.by_group["b"]["EURUSD"].spot, one_by_one(STATE)[[1, 2, 4]].sum() / 1.1)


@pytest.mark.slow
def test_compilations_depend_on_the_kinds_alone(compilations):
    """Curves of any length, and any number of dividends, share their code."""
    counts = []
    for underlyings, positions in [(3, 20), (200, 70_000)]:
        random, models = np.random.default_rng(0), {}
        for n in range(underlyings):
            nodes, paid = np.arange(1.0, 3 + n % 9), np.arange(1.0, 2 + n % 3) / 4
            models[f"S{n}"] = jf.Asset(
                100 + n, jf.InterpolatedCurve(nodes, 0.01 * np.sqrt(nodes)), 0, paid, paid
            )
        names, days = random.choice(list(models), positions), random.integers(1, 900, positions)
        book = Book(
            {
                "type": "forward",
                "underlying": names,
                "quantity": 1,
                "strike": 100,
                "expiry": TODAY + days * DAY,
            }
        )
        with compilations() as compiled:
            values = revalue(book, Market(TODAY, models), greeks=()).measures["value"]
            slopes = sensitivities(book, Market(TODAY, models)).total
        counts.append(len(compiled))
        own = names == "S1"
        assert_allclose(
            values[own], jf.price(jf.Forward(100, days[own] / 365), models["S1"]), atol=1e-12
        )
        assert slopes["S1"].cash_dividends.shape == (2,)
    assert counts == [2, 2]


HAND_WRITTEN = {
    "date": "2024-01-02",
    "currency": "USD",
    "models": {
        "ABC": {"spot": 100, "vol": 0.2, "rate": "USD"},
        "USD": {"rate": 0.04, "currency": "USD"},
        "EURUSD": {"spot": 1.1},
        "SPX": {
            "model": "heston",
            "spot": 1,
            "v0": 0.04,
            "kappa": 1,
            "theta": 0.04,
            "sigma": 0.5,
            "rho": -0.5,
        },
    },
}


def test_a_market_is_written_by_hand_and_keeps_its_links(tmp_path):
    state = io.read_market(streams.StringIO(json.dumps(HAND_WRITTEN)))
    assert list(map(type, state.models.values())) == [
        jf.BlackScholes,
        jf.FlatCurve,
        jf.Asset,
        jf.Heston,
    ]
    io.write_market(state, tmp_path / "m.json")
    again = io.read_market(tmp_path / "m.json")
    assert (again.links["ABC"], again.currencies, again.currency) == (
        {"rate": "USD"},
        {"USD": "USD"},
        "USD",
    )
    assert dataclasses.replace(again).links == state.links


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"spot": 100, "vol": 0.2, "rate": "EUR"}, "the curve 'EUR' is not in the file"),
        ({"model": "shifted-curve", "curve": "ABC", "spread": 0}, "built on itself"),
        ({"spot": 100, "volatility": 0.2}, "the parameter 'volatility' is unknown"),
        ({"spot": 100, "vol": 0.2, "rate": "SPX"}, "rate must be a number or a Curve"),
        ({"spot": 100, "currency": "dollars"}, "a currency is three letters"),
        (100, "a spot, a vol and a rate"),
    ],
)
def test_slips_in_a_market_file_are_named(entry, message):
    data = HAND_WRITTEN | {"models": HAND_WRITTEN["models"] | {"ABC": entry}}
    with pytest.raises(ValueError, match=message):
        io.read_market(streams.StringIO(json.dumps(data)))
