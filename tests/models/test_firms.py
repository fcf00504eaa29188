"""Models of a firm's default, and of a random intensity."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxfin as jf
from tests.references import black_scholes

slow = pytest.mark.slow
FIVE = jf.ZeroBond(5.0)


def test_mertons_firm_gives_examples_66_8_to_66_10():
    assert_allclose(1 - jf.MertonFirm(5, 0.21, 3, 0.1).default_probability(4), 0.97492208)
    firm = jf.MertonFirm(3, 0.3, 2.5, 0.12)
    debt = 2.5 * jf.price(jf.ZeroBond(2), firm)
    assert_allclose([debt, firm.equity(2)], [1.88118638, 3 - 1.88118638], atol=5e-9)
    assert_allclose(0.12 + firm.credit_spread([2, 1]), [0.14219405, 0.14885553], atol=5e-9)
    assert_allclose(firm.equity(2), float(black_scholes(3, 2.5, 2, 0.3, 0.12, 0, True)))
    assert_allclose(firm.equity_drift(2, 0.15) * firm.equity(2), 0.21403, atol=5e-6)


def test_a_firm_is_found_from_its_shares_however_indebted():
    random = np.random.default_rng(0)
    vol, debt, years = random.uniform([0.03, 1, 0.2], [0.9, 110, 10], (300, 3)).T
    firm = jf.MertonFirm(100, vol, debt, 0.03)
    found = jf.MertonFirm.from_equity(firm.equity(years), firm.equity_vol(years), debt, years, 0.03)
    assert_allclose([found.spot / 100, found.vol / vol], 1, rtol=1e-8)

    def chance(equity_vol):
        return jf.MertonFirm.from_equity(3, equity_vol, 10, 1, 0.05).default_probability(1)

    assert_allclose(chance(0.8), 0.127, atol=5e-4)  # Hull's example.
    assert_allclose(jax.grad(chance)(0.8), (chance(0.80001) - chance(0.79999)) / 2e-5, rtol=1e-7)
    with pytest.raises(ValueError, match=r"equity_vol must be a decimal"):
        chance(80)


def test_first_passage_has_the_value_of_the_notes_and_its_limits():
    firm = jf.FirstPassage(100, 0.25, [60, 1e-9, 100, 120], 0.05)
    assert_allclose(jf.price(FIVE, firm) * np.exp(0.25), [0.69259098, 1, 0, 0], atol=5e-9)
    assert_allclose(jf.price(FIVE, firm.replace(recovery=0.4))[2:], 0.4, atol=1e-4)
    certain = jf.FirstPassage(100, 0, 60, 0.0, drift=[-0.1, -0.11])
    assert_allclose(certain.survival(5), [1, 0], atol=1e-15)


def test_a_recovery_at_first_passage_is_a_barriers_rebate():
    firm, stock = jf.FirstPassage(100, 0.25, 60, 0.05, 0.4), jf.BlackScholes(100, 0.25, 0.05)
    rebate = jf.price(jf.Barrier(1e9, 5, True, 60, False, False, rebate=0.4), stock)
    assert_allclose(jf.price(FIVE, firm), np.exp(-0.25) * 0.69259098 + rebate, atol=1e-6)


@slow
def test_first_passage_with_a_random_rate_has_the_values_of_the_notes():
    rates = jf.Vasicek(0.05, 0.3, 0.05, 0.02)
    firm = jf.FirstPassage(100, 0.25, 60, rates, drift=0.05, earns_rate=False)
    assert_allclose(jf.price(FIVE, firm), 0.54108, atol=5e-6)
    method, firms = jf.MonteCarlo(0, 2**17, 50), firm.replace(rho=[0.0, 0.8])
    found, errors = jf.price(FIVE, firms, method), jf.standard_error(FIVE, firms, method)
    assert (errors < 1.5e-3).all()
    # The notes' own simulation has an error of 0.0008.
    assert (np.abs(found - np.array([0.54108, 0.5235])) < 3 * np.hypot(errors, [0, 8e-4])).all()
    with pytest.raises(ValueError, match="correlated with the rate"):
        jf.price(FIVE, firms, jf.Analytic())


@slow
def test_a_simulated_swap_and_its_delta_are_those_of_the_formula():
    swap, firm = jf.CDS.from_years(5, 0.02), jf.FirstPassage(100, 0.25, 60, 0.05, 0.4)
    found, exact = (
        jf.greeks(swap, firm, method, names=["delta"])
        for method in (jf.MonteCarlo(0, 2**16, 20, sobol=True), None)
    )
    assert_allclose([found.price, found.delta], [exact.price, exact.delta], rtol=0.01)


def test_a_random_intensity_gives_example_67_6_and_cirs_bond():
    model = jf.SurvivalCurve(jf.MertonRate(0.03, 0.002, 0.02), 0.4, 0.0, "market")
    assert_allclose(jf.price(jf.ZeroBond(10), model), 0.80574, atol=5e-6)
    model = jf.SurvivalCurve(jf.CIR(0.03, 0.5, 0.05, 0.2), 0.4, 0.02, "market")
    scaled = jf.CIR(0.018, 0.5, 0.03, 0.2 * 0.6**0.5)
    assert_allclose(jf.price(FIVE, model), np.exp(-0.1) * scaled.discount(5), rtol=1e-13)


@slow
def test_debt_paid_from_an_account_is_its_simulated_value():
    firm = jf.CashAccountFirm(5, 100, 0.03, 0.3, 0.6, 35, [20, 1e4], 0.05)
    times, random = np.linspace(0, 2, 101), np.random.default_rng(0)
    normals = stats.norm.ppf(stats.qmc.Sobol(100, seed=random).random(2**16))
    noise = np.pad(normals.cumsum(1), ((0, 0), (1, 0))) * 0.02**0.5
    takings = 40 * np.exp((0.03 - 0.045) * times + 0.3 * noise) - 35
    account = 5 + integrate.trapezoid(takings * np.exp(-0.05 * times), times)
    expected = [np.clip(account, 0, debt * np.exp(-0.1)).mean() / debt for debt in firm.debt]
    assert_allclose(jf.price(jf.ZeroBond(2), firm), expected, rtol=2e-3)
    # With cash to spare and a debt that takes it all, the value is the account's mean.
    mean = 500 + 40 * -np.expm1(-0.04) / 0.02 - 35 * -np.expm1(-0.1) / 0.05
    assert_allclose(1e4 * jf.price(jf.ZeroBond(2), firm.replace(cash=500))[1], mean, rtol=1e-7)
