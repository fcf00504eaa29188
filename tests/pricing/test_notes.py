"""Structured notes."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf

slow = pytest.mark.slow
CURVE = jf.NelsonSiegel(0.045, -0.02, 0.02, 2)
MODEL = jf.HullWhite(jf.DualCurve(CURVE, CURVE.shift_rate(0.003)), 0.06, 0.012)
PERIODS, PATHS = jf.Periods.from_years(0, 4, 2), jf.MonteCarlo(0, 2**15, 16, sobol=True)
LEVELS = [0.06, 0.0625, 0.065, 0.07, 0.075, 0.0775, 0.08, 0.085, 0.0875, 0.09]
KEPT = [0, 0.1625, 0.325, 0.65, 0.75, 0.8, 0.85, 0.925, 0.9625, 1]


def test_the_reference_coupons_and_balances():
    assert_allclose(
        jf.IndexedNote(PERIODS, 0.1195, -1, 0).coupon(np.array([0.0386, 0.13])),
        [0.0809, 0],
        atol=1e-15,
    )
    assert_allclose(
        jf.IndexedNote(PERIODS, 0.0432, tenor=5, less_tenor=10).coupon(0.0470 - 0.0534), 0.0368
    )
    note = jf.AmortisingNote(
        jf.Periods.from_years(0, 1.5), LEVELS, KEPT, 0.0042, cap=0.095, step_limit=0.005, lockout=1
    )
    principal, coupons = jax.jit(type(note).run)(
        note, np.array([0.050625, 0.07, 0.07, 0.07, 0.075, 0.08])
    )
    assert_allclose(1e6 * principal, [1e6] * 4 + [750_000, 637_500])
    assert_allclose(coupons[np.array([0, 4, 5])], [0.054825, 0.074825, 0.079825])


def test_the_reference_knock_out_bond():
    model = jf.BlackScholes(10, 0.12, 0.05, 0.02)
    prices = jf.price(jf.KnockOutBond(1, [11, 11, 9], is_knocked=[False, True, False]), model)
    assert_allclose(prices * np.exp(0.05), [0.50741661, 0, 0], atol=5e-9)


@slow
def test_a_range_note_that_pays_ever_more_often_has_the_reference_value():
    model = jf.Vasicek(0.15, 0.1695, 0.1705, 0.0239)
    notes = jf.RangeNote(jf.Periods.from_years(0, 2, [200, 400]), 1, 0.14, 0.17, tenor=1e-7)
    rough, fine = jf.price(notes, model) - model.discount(2)
    assert_allclose(2 * fine - rough, 0.98567001, atol=3e-7)


@slow
def test_floaters_by_formula_grid_and_limit():
    notes = jf.IndexedNote(
        PERIODS,
        [0.09, 0.01, 0.0, 0.05],
        [-1.5, 1.5, 1, 0],
        [0.01, 0.05, -1, 0],
        [0.05, 0.08, 10, 0.04],
    )
    prices = jf.price(notes, MODEL)
    assert_allclose(jf.price(notes, MODEL, jf.PDE()), prices, atol=3e-6)
    assert_allclose(prices[2], jf.price(PERIODS, MODEL) + CURVE.discount(4), rtol=1e-12)
    assert_allclose(prices[3], jf.price(jf.CouponBond(4, 0.04), CURVE), rtol=1e-12)


@slow
def test_range_notes_by_formula_grid_and_paths():
    notes = jf.RangeNote(PERIODS, 0.06, [0.03, -0.4], [0.05, 0.9])
    expected = jf.greeks(notes, MODEL, names=["vega"])
    assert_allclose(expected.price[1], jf.price(jf.CouponBond(4, 0.06), CURVE), rtol=1e-12)
    for method, error in [(jf.PDE(), 1e-5), (PATHS, 3e-4)]:
        found = jf.greeks(notes, MODEL, method, names=["vega"])
        assert_allclose(found.price, expected.price, atol=error)
        assert_allclose(found.vega, expected.vega, atol=200 * error)


def bonds_along(model, dates, ahead):
    """From simulated short rates, by Vasicek's own curve: (paths, dates, maturities)."""
    paths = jf.simulate(model, dates, PATHS)
    return np.asarray(paths.discount), np.asarray(
        model.replace(r0=np.asarray(paths.rate)[..., None]).discount(ahead)
    )


@slow
def test_a_dual_index_note_is_worth_its_coupons_along_paths():
    model = jf.Vasicek(0.03, 0.3, 0.05, 0.02)
    discounts, bonds = bonds_along(model, np.arange(8) / 2, np.append(0.5, np.arange(1, 11)))
    ten, two = ((1 - bonds[..., n]) / bonds[..., 1 : n + 1].sum(-1) for n in (10, 2))
    coupons = np.clip(0.01 + 4 * (ten - two), 0, 0.06)
    expected = (discounts * bonds[..., 0] * coupons / 2).sum(1).mean() + model.discount(4)
    note = jf.IndexedNote(PERIODS, 0.01, 4, 0, 0.06, tenor=10, less_tenor=2)
    assert_allclose(jf.price(note, model), expected, atol=3e-5)


@slow
def test_an_amortising_note_is_worth_its_payments_along_paths():
    model = jf.Vasicek(0.07, 0.3, 0.075, 0.02)
    discounts, bonds = bonds_along(model, np.arange(8) / 2, [0.5])
    bonds, principal, expected = bonds[..., 0], 1.0, 0.0
    for n, rate in enumerate(2 * (1 / bonds.T - 1)):
        repaid = principal * (1 - np.interp(rate, LEVELS, KEPT)) * (n >= 2)
        principal -= repaid
        coupon = rate + 0.004 if n == 0 else np.clip(rate + 0.004, coupon - 0.005, coupon + 0.005)  # noqa: F821
        coupon = np.minimum(coupon, 0.09)
        expected += discounts[:, n] * (repaid + bonds[:, n] * principal * (coupon / 2 + (n == 7)))
    note = jf.AmortisingNote(PERIODS, LEVELS, KEPT, 0.004, cap=0.09, step_limit=0.005, lockout=1)
    assert_allclose(jf.price(note, model, PATHS), expected.mean(), atol=3e-5)


@slow
def test_a_note_that_has_begun_pays_its_current_coupon():
    dated = "2024-05-15", "2024-03-20", "2026-03-20", "euribor3m"
    with pytest.raises(ValueError, match="current must be given once a period has begun"):
        jf.IndexedNote.from_dates(*dated)
    floater = jf.FloatingBond.from_dates(*dated, spread=0.002, fixings={"2024-03-18": 0.039})
    note = jf.IndexedNote.from_dates(*dated, spread=0.002, current=0.041)
    assert_allclose(jf.price(note, MODEL), jf.price(floater, MODEL), rtol=1e-12)
    missed, earned = jf.price(
        jf.RangeNote.from_dates(*dated, coupon=0.06, low=0.02, high=0.04, current=[0, 0.06]), MODEL
    )
    assert_allclose(earned - missed, 0.06 * 56 / 360 * CURVE.discount(36 / 365), rtol=1e-12)
