"""The household with an American put."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxfin as jf
from jaxfin.equilibrium import Household

pytestmark = pytest.mark.slow

HOME = Household(20, 0.1, 0.6, 0.08, 0.12, 0.04, 0.1, 0.11, 0.2, 0.25, 0.15, wealth_tax=0.03)
COST = 1 + 0.15 + 0.25 * 0.12  # Of a unit of consumption.


def test_the_put_has_the_reference_values():
    put = HOME.put(spot=100, strike=100, expiry=1)
    found = [put.price, put.boundary, put.delta, put.strike_delta, put.rho, put.vega]
    wanted = [5.29133677, 85.11836546, -0.38602590, 0.43893927, -24.41542021, 35.80260020]
    assert_allclose(found, wanted, atol=2e-8)
    held = np.array([90.0, 120.0])
    market = jf.BlackScholes(held, 0.2, 0.08)
    premium = HOME.put(held, 100, 1).price - jf.price(jf.European(100, 1, False), market)
    assert_allclose(np.diff(np.log(premium)) / np.diff(np.log(held)), -8.86726977, atol=6e-9)
    assert_allclose(HOME.put(100, 100, 1, jf.FixedPoint()).price, 5.274343, atol=1e-5)


@pytest.mark.parametrize("aversion", [0.6, 1.0, 4.0])
def test_a_constant_tax_gives_mertons_policy(aversion):
    weights, consumption = HOME.replace(risk_aversion=aversion).policy()
    decay = (0.1 - (1 - aversion) * (0.05 + (0.1**2 + 0.15**2) / (2 * aversion))) / aversion
    assert_allclose(COST * consumption, decay / -np.expm1(-20 * decay), rtol=1e-12)
    found = [weights["money"], weights["money"] + weights["bonds"], weights["stock"]]
    assert_allclose(found, [0.25 * consumption, 1 / aversion, 0.75 / aversion], rtol=1e-12)
    assert_allclose(sum(weights.values()), 1)


def test_holding_the_put_changes_no_exposure():
    put, plain = HOME.put(100, 100, 1), HOME.policy()
    weights, consumption = HOME.policy(put, put_weight=0.02)
    exposure = weights["stock"] + weights["put"] * 100 * put.delta / put.price
    assert_allclose([exposure, consumption], [plain.weights["stock"], plain.consumption])
    assert_allclose(sum(weights.values()), 1)


@pytest.mark.parametrize(("vol", "rho"), [(0.3, 0.6), (0.2, -1.0), (0.0, 0.0)])
def test_a_random_tax_agrees_with_bellmans_equation_by_the_method_of_lines(vol, rho):
    step = 0.02
    tax, power = 0.03 * np.exp(step * np.arange(-350, 351)), 0.4

    def slopes(left, h):
        padded = np.pad(h, 1, "edge")
        first, second = (padded[2:] - padded[:-2]) / (2 * step), np.diff(padded, 2) / step**2
        sharpe = 0.1 - rho * vol * first / h
        rate = power * (0.08 - tax) - 0.1 + power * (0.15**2 + sharpe**2) / (2 * 0.6)
        moves = (0.02 - vol**2 / 2) * first + vol**2 * second / 2
        return 0.6 * (COST * h) ** (-power / 0.6) + h * rate + moves

    start = np.full(len(tax), COST**-power * 1e-7**0.6)
    h = integrate.solve_ivp(
        slopes, (1e-7, 20), start, "LSODA", rtol=1e-9, atol=1e-12, lband=1, uband=1
    ).y[:, -1]
    hedge = -rho * vol * (h[351] - h[349]) / (2 * step) / h[350]
    weights, consumption = HOME.replace(tax_growth=0.02, tax_vol=vol, rho=rho).policy()
    assert_allclose(consumption, (COST * h[350]) ** (-1 / 0.6), rtol=2e-5)
    assert_allclose(weights["money"] + weights["bonds"], (0.1 + hedge) / 0.06, rtol=5e-5)


def test_the_policy_is_differentiable_in_the_tax():
    def bonds(vol):
        return HOME.replace(tax_vol=vol, rho=0.5).policy().weights["bonds"]

    assert_allclose(jax.grad(bonds)(0.2), (bonds(0.2001) - bonds(0.1999)) / 2e-4, rtol=1e-6)


def test_a_lognormal_tax_is_refused_where_utility_is_minus_infinity():
    with pytest.raises(ValueError, match="tax_vol must be 0 if risk_aversion is above 1"):
        HOME.replace(risk_aversion=2, tax_vol=0.1)
    with pytest.raises(ValueError, match="0 unless a put is given"):
        HOME.policy(put_weight=0.1)
