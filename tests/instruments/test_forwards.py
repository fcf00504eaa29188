import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose

import jaxfin as jf
from jaxfin.portfolio import margin_account
from tests.instruments.markets import TODAY, curves
from tests.references import date


def simple(rate):
    return jf.convert_rate(rate, 0.25, "simple")


@pytest.mark.parametrize(
    ("asset", "expiry", "forward"),
    [
        (
            lambda: jf.Asset(42, 0.1, 0, [8 / 52, 17 / 52, 21 / 52], [0.2, 0.15, 9]),
            20 / 52,
            43.29131490,
        ),
        (lambda: jf.Asset(42, 0.1, 0.02), 20 / 52, 43.31239484),
        (lambda: jf.Asset(10.52, simple(0.08), simple(0.045)), 0.25, 10.61102596),
        (lambda: jf.BlackScholes(19500, 0.2, 0.0992), 9 / 52, 19837.69065),
        (lambda: jf.Asset(11.21, simple(0.095), simple(0.042)), 0.25, 11.35698911),
    ],
)
def test_the_published_forward_and_futures_prices(asset, expiry, forward):
    assert_allclose(
        [jf.par_quote(kind(1, expiry), asset()) for kind in (jf.Forward, jf.Future)],
        forward,
        rtol=1e-9,
    )


def test_a_forward_is_discounted_a_future_is_not_and_dividends_draw_nearer():
    stock = jf.Asset(42, 0.1, 0, [8 / 52, 17 / 52], [0.2, 0.15])
    greeks = jf.greeks(jf.Forward(42.5, 20 / 52), stock)
    assert_allclose(
        [greeks.price, greeks.delta, greeks.theta],
        [0.76145757, 1, -0.1 * (42 - 0.76145757)],
        rtol=1e-8,
    )
    assert_allclose(jf.price(jf.Future(42.5, 20 / 52), stock), 43.29131490 - 42.5, rtol=1e-7)


def test_bond_forwards_and_futures_agree_with_quantlib():
    curve, handle = curves([0.05, 0.045, 0.04, 0.042, 0.04])
    dates = ql.MakeSchedule(date("2023-02-15"), date("2033-08-15"), ql.Period(2), backwards=True)
    bond = ql.FixedRateBond(
        0,
        100,
        dates,
        [0.04],
        ql.ActualActual(ql.ActualActual.ISMA),
        ql.Following,
        100,
        ql.Date(),
        ql.WeekendsOnly(),
    )
    bond.setPricingEngine(ql.DiscountingBondEngine(handle))
    delivery = date("2024-09-30")
    invoice = 97 + bond.accruedAmount(delivery)
    theirs = ql.BondForward(
        date(TODAY),
        delivery,
        ql.Position.Long,
        invoice,
        0,
        ql.Actual360(),
        ql.NullCalendar(),
        ql.Unadjusted,
        bond,
        handle,
        handle,
    )
    ours = jf.FixedBond.from_dates(TODAY, "2033-08-15", 0.04, settlement="2024-09-30")
    assert_allclose(100 * jf.price(jf.BondForward(0.97, ours), curve), theirs.NPV(), rtol=1e-11)
    assert_allclose(
        100 * jf.par_quote(jf.BondFuture(1, ours, 0.8), curve),
        theirs.cleanForwardPrice() / 0.8,
        rtol=1e-12,
    )


def test_a_future_is_not_priced_as_a_forward_when_rates_are_random():
    with pytest.raises(ValueError, match="no method prices BondFuture under Vasicek"):
        jf.price(jf.BondFuture(1, jf.ZeroBond(2)), jf.Vasicek(0.03, 1, 0.03, 0.01))


def test_a_margin_account_is_refilled_at_maintenance_and_loses_no_money():
    account = margin_account([100, 104, 105, 101, 112], [10, -10], 0.1, 0.05)
    assert_allclose(account.calls, [[100, 0, 0, 0, 0], [100, 0, 50, 0, 70]])
    assert_allclose(account.balance, np.cumsum(account.gains + account.calls, -1))
    with pytest.raises(ValueError, match="maintenance must be from 0 to initial"):
        margin_account([100], 1, 0.1, 0.2)
