import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import calibration
import jaxfin as jf
from jaxfin import io

MODEL = jf.BlackScholes(100, 0.25, 0.04, 0.015)


def synthetic_chain():
    rows = [
        (days, k, side) for days in (91, 365) for k in np.arange(80.0, 126, 2.5) for side in "CP"
    ]
    frame = pd.DataFrame(rows, columns=["days", "strike", "type"])
    mid = np.asarray(
        jf.price(jf.European(frame.strike, frame.days / 365, frame.type == "C"), MODEL)
    )
    return frame.assign(bid=mid - 0.02, ask=mid + 0.02)


def fit(frame, **options):
    return calibration.fit_chain(jf.BlackScholes, io.read_chain(frame), **options)


def test_parity_gives_the_forwards_despite_a_wrong_spot_and_stale_quotes():
    frame = synthetic_chain().assign(spot=103.0)
    frame.loc[[0, 2, 4, 6, 40, 42, 75], ["bid", "ask"]] += 3
    result = fit(frame)
    t = np.array([91 / 365, 1])
    assert_allclose(
        [result.model.forward(t), result.model.discount(t)],
        [MODEL.forward(t), MODEL.discount(t)],
        rtol=1e-10,
    )
    assert_allclose(result.model.vol, 0.25, rtol=1e-8)
    assert_allclose(result.model.spot, MODEL.prepaid_forward(t[0]))
    assert any("103 is +3.39% off" in note for note in result.notes)


def test_every_quote_is_used_or_dropped_with_its_line_and_reason():
    clean = synthetic_chain()
    dirty = {
        "expired": (0, 100, "C", 1, 2),
        "crossed": (91, 101, "C", 5, 4),
        "zero bid": (91, 102, "C", 0, 4),
        "no quote": (91, 103, "C", np.nan, 4),
        "duplicate": (91, 105, "C", 2, 4),
        "outside no-arbitrage bounds": (91, 104, "C", 200, 201),
        "too short": (3, 100, "C", 1, 2),
        "too long": (2000, 150, "C", 10, 11),
        "no forward": (200, 110, "C", 3, 4),
        "small delta": (91, 160, "C", 0.01, 0.02),
        "in the money": (91, 60, "C", 40, 41),
    }
    result = fit(pd.concat([clean, pd.DataFrame(dirty.values(), columns=clean.columns)]))
    assert result.dropped[result.dropped.line > len(clean) + 1].reason.tolist() == list(dirty)
    assert sorted([*result.quotes.line, *result.dropped.line]) == list(
        range(2, len(clean) + len(dirty) + 2)
    )
    assert result.rmse < 1e-9


def test_a_quote_that_has_not_traded_for_a_month_is_stale():
    frame = synthetic_chain().assign(lastTradeDate="2024-03-01")
    frame.loc[20, "lastTradeDate"] = "2024-01-15"
    assert fit(frame).dropped.query("reason == 'stale'").line.tolist() == [22]
    assert "stale" not in fit(frame, stale_days=60).dropped_counts


def test_calls_alone_need_a_spot_and_a_rate():
    calls = synthetic_chain().query("type == 'C'")
    with pytest.raises(ValueError, match="pass --rate and --spot"):
        fit(calls)
    assert_allclose(fit(calls, spot=100, rate=0.04, dividend=0.015).model.vol, 0.25, rtol=1e-8)


def test_filters_that_leave_nothing_say_why():
    with pytest.raises(ValueError, match=r"no quote is left to fit \(76 too short\)"):
        fit(synthetic_chain(), min_days=400)


@pytest.mark.slow
def test_american_quotes_give_back_their_vol_and_their_carry():
    frame = synthetic_chain().assign(spot=100.0, exercise="american")
    mid = np.asarray(
        jf.price(jf.American(frame.strike, frame.days / 365, frame.type == "C"), MODEL)
    )
    frame = frame.assign(bid=mid - 0.02, ask=mid + 0.02)
    result, t = fit(frame), np.array([91 / 365, 1])
    assert_allclose(result.quotes.vol, 0.25, atol=2e-5)
    assert_allclose(result.model.forward(t), MODEL.forward(t), rtol=2e-5)
    assert_allclose(result.model.discount(t), MODEL.discount(t), rtol=1e-4)
    assert (
        abs(fit(frame, ignore_early_exercise=True).model.discount(1.0) - MODEL.discount(1.0)) > 0.01
    )


def test_weights_by_vega_and_by_spread_discount_the_quotes_that_they_should():
    frame = synthetic_chain()
    wing = (frame.strike == 120) & (frame.days == 91)
    frame.loc[wing, "ask"] += 1.5
    errors = {
        name: abs(fit(frame, weights=name).model.vol - 0.25) for name in ("equal", "vega", "spread")
    }
    assert errors["spread"] < errors["equal"] / 50 < errors["vega"] < errors["equal"] / 2
    assert fit(frame, weights="spread").inside_spread == 1 > fit(frame).inside_spread
    with pytest.raises(ValueError, match="weights must be one of equal, vega, spread"):
        fit(frame, weights="gamma")


@pytest.mark.slow
def test_many_chains_are_fitted_together_and_a_bad_one_stops_none():
    whole = synthetic_chain()
    frames = [whole, whole.assign(bid=0), whole[whole.days == 91]]
    fits = calibration.fit_chains(jf.BlackScholes, [io.read_chain(frame) for frame in frames])
    assert "no quote is left" in fits[1].status
    for result, nodes in zip(fits[::2], (2, 1), strict=True):
        assert_allclose(result.model.vol, 0.25)
        assert len(result.model.rate.times) == nodes
