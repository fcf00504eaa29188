"""Bachelier, Merton's stochastic bond, Cox and Ross's jumps, transaction costs, first passage."""

import jax
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxfin as jf
from jaxfin.numerics.bivariate import bivariate_cdf
from tests import references
from tests.references import differences, random_market, rows, side

slow = pytest.mark.slow


def test_bachelier_matches_quantlib_and_its_vol_is_recovered():
    m = random_market(200)
    spot, vol = 100 - 150 * (m.random.random(200) < 0.1), 100 * m.vol
    option, terms = (
        jf.European(m.strike, m.t, m.is_call),
        {"spot": spot, "rate": m.rate, "dividend": m.dividend},
    )
    prices = jf.price(option, jf.Bachelier(vol=vol, **terms))
    theirs = [
        ql.bachelierBlackFormula(
            side(r.is_call),
            r.strike,
            r.spot * np.exp((r.rate - r.dividend) * r.t),
            100 * r.vol * r.t**0.5,
            np.exp(-r.rate * r.t),
        )
        for r in rows(m, spot=spot)
    ]
    assert_allclose(prices, theirs, rtol=0, atol=1e-9)
    vols = jf.implied_vol(option, prices, normal=True, **terms)
    assert_allclose(vols[spot > 0], vol[spot > 0], rtol=1e-9)
    assert_allclose(jf.price(option, jf.Bachelier(vol=vols, **terms)), prices, rtol=1e-10)


@mp.workdps(50)
def test_normal_vols_hold_far_into_the_tail_and_at_the_bounds():
    d = np.array([0, 1e-9, 0.5, 3, 10, 30])
    prices = [float(5 * (mp.npdf(x) - x * mp.ncdf(-x))) for x in d]
    assert_allclose(
        jf.implied_vol(jf.European(100 + 5 * d, 1, True), prices, spot=100, normal=True),
        5,
        rtol=1e-11,
    )
    call, terms = jf.European(41, 1, True), {"spot": 42, "normal": True}
    assert_allclose(
        jf.implied_vol(call, [1.57609709, 1, 0.9, 500], **terms)[:3], [2.5, 0, np.nan], atol=2e-8
    )
    assert jf.implied_vol_reason(call, [0.9, 500], **terms).tolist() == ["too low", "ok"]


@slow
def test_bachelier_s_greeks_and_paths():
    def theirs(spot, vol, rate):
        return ql.bachelierBlackFormula(
            side(True), 105, (100 + spot) * np.exp(0.04 + rate), 20 + vol, np.exp(-0.05 - rate)
        )

    option, model = jf.European(105, 1, True), jf.Bachelier(100, 20, 0.05, 0.01)
    exact, bumped = jf.greeks(option, model), differences(theirs)
    for name in ("delta", "gamma", "vega", "rho"):
        assert_allclose(exact[name], bumped[name], rtol=1e-7)
    for method in (jf.PDE(), jf.Lattice(), jf.MonteCarlo(0, 200_000, 3)):
        ours = jf.greeks(option, model, method)
        for name in exact:
            assert abs(ours[name] - exact[name]) < 3 * ours.standard_error[name] + 2e-3 * abs(
                exact[name]
            ), name


def test_a_stochastic_bond_matches_quantlib_s_hull_white_engine():
    m = random_market(100)
    rho, kappa, sigma = (
        m.random.uniform(-1, 1, 100),
        m.random.uniform(0.05, 1, 100),
        m.random.uniform(0.001, 0.03, 100),
    )
    theirs = [
        references.option(
            r.strike,
            r.days,
            r.is_call,
            ql.AnalyticBSMHullWhiteEngine(
                -r.rho, r.process, ql.HullWhite(references.flat(r.rate), r.kappa, r.sigma)
            ),
        ).NPV()
        for r in rows(m, rho=rho, kappa=kappa, sigma=sigma)
    ]
    model = jf.StochasticBond(100, m.vol, rho, 0, sigma, kappa, m.rate, m.dividend)
    assert_allclose(
        jf.price(jf.European(m.strike, m.t, m.is_call), model), theirs, rtol=0, atol=1e-9
    )


def test_a_stochastic_bond_integrates_its_variance_and_moves_futures():
    model = jf.StochasticBond(100, 0.2, 0.4, bond_vol=0.03, rate_vol=0.02, rate=0.05)
    variance = integrate.quad(lambda s: 0.04 + (b := 0.03 + 0.02 * s) ** 2 - 0.16 * b, 0, 3)[0]
    option = jf.European(110, 3, True)
    assert_allclose(
        jf.price(option, model), jf.price(option, jf.BlackScholes(100, (variance / 3) ** 0.5, 0.05))
    )
    # A futures price is the asset's risk-neutral mean, here under Ho and Lee's rate.
    log_excess = 0.02**2 * 3**3 / 3 - 0.4 * 0.2 * 0.02 * 3**2 / 2
    assert_allclose(
        jf.price(jf.Future(0, 3), model.replace(bond_vol=0)), 100 * np.exp(0.15 + log_excess)
    )


def test_pure_jumps_match_the_textbook_and_a_sum_over_jumps():
    assert_allclose(
        jf.price(jf.European(41, 0.25, True), jf.PureJump(42, 1.1, -0.2, 0.11)),
        2.58202222,
        atol=6e-9,
    )
    m = random_market(100)
    jump, drift = m.random.uniform(1.01, 1.5, 100), m.random.uniform(-0.6, -0.15, 100)
    counts = np.arange(1000)[:, None]
    chances = stats.poisson.pmf(counts, (m.rate - m.dividend - drift) * m.t / (jump - 1))
    gains = np.where(m.is_call, 1, -1) * (100 * np.exp(drift * m.t) * jump**counts - m.strike)
    model = jf.PureJump(100, jump, drift, m.rate, m.dividend)
    for kind, payoffs in [(jf.European, np.maximum(gains, 0)), (jf.Digital, gains > 0)]:
        exact = np.exp(-m.rate * m.t) * (chances * payoffs).sum(0)
        assert_allclose(jf.price(kind(m.strike, m.t, m.is_call), model), exact, rtol=0, atol=1e-9)
    with pytest.raises(ValueError, match="drift must be below rate - dividend"):
        jf.PureJump(42, 1.1, 0.2, 0.11)


@slow
@pytest.mark.parametrize("sign", [1, -1])
def test_transaction_costs_obey_their_equation(sign):
    model = jf.TransactionCosts(100, 0.25, 0.004, 0.02, sign > 0, 0.003, 0.05)
    risk = jf.greeks(jf.European(105, 1, True), model)
    costs = 0.004 * 0.25 * 100**2 * np.sqrt(2 / (np.pi * 0.02)) * abs(risk.gamma) + 0.003 / 0.02
    assert_allclose(
        risk.theta + 25**2 * risk.gamma / 2 + 5 * risk.delta - 0.05 * risk.price, sign * costs
    )


def test_transaction_costs_bracket_black_scholes_and_refuse_a_negative_variance():
    call = jf.European(105, 1, True)
    (long, free), (short, _) = (
        jf.price(call, jf.TransactionCosts(100, 0.25, [0.004, 0], 0.02, x)) for x in (True, False)
    )
    assert long < free < short
    assert_allclose(free, jf.price(call, jf.BlackScholes(100, 0.25)))
    with pytest.raises(ValueError, match="vol must be at least cost sqrt"):
        jf.TransactionCosts(100, 0.1, 0.02, 0.02, True)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_transaction_costs_follow_the_sign_of_gamma(sign):
    model, call = (
        jf.TransactionCosts(100, 0.25, 0.01, 0.02, sign > 0, 0.001),
        jf.European(105, 1, True),
    )
    assert_allclose(jf.price(call, model, jf.PDE()), jf.price(call, model), atol=1e-3)

    def explicit(vol):
        """A butterfly, by small explicit steps on an even grid."""
        spots = np.linspace(0, 300, 601)
        values, drag = np.maximum(10 - abs(spots - 100), 0), sign * 0.01 * np.sqrt(8 / np.pi / 0.02)
        for _ in range(40_000):
            gamma = np.diff(values, 2) / 0.25
            values[1:-1] += spots[1:-1] ** 2 * vol * (vol * gamma - drag * abs(gamma)) / 80_000
        return values[199:202] - sign * 0.001 / 0.02

    butterfly = jf.Payoff(lambda s: np.float64(10) - abs(s - 100).clip(max=10), 1)
    risk, (down, middle, up) = jf.greeks(butterfly, model), explicit(0.25)
    vega = (explicit(0.251)[1] - explicit(0.249)[1]) / 0.002
    assert_allclose([risk.price, risk.delta], [middle, up - down], atol=5e-3)
    assert_allclose([risk.gamma, risk.vega], [4 * (up + down - 2 * middle), vega], rtol=0.01)
    assert_allclose(jf.price(butterfly, model, jf.PDE(points=1601, steps=100)), middle, atol=5e-3)
    with pytest.raises(ValueError, match="where gamma is negative"):
        jf.price(butterfly, jf.TransactionCosts(100, 0.1, 0.02, 0.02, False))


def test_first_passage_laws_match_the_inverse_gaussian():
    motion, t = jf.BrownianMotion([0.3, -0.3], 0.5), np.array([[0.2], [1.0], [9.0]])
    law = stats.invgauss(0.5**2 / 0.3 / 0.7, scale=(0.7 / 0.5) ** 2)
    against = np.array([1, np.exp(-2 * 0.3 * 0.7 / 0.5**2)])
    assert_allclose(motion.hit_probability(0.7, t), law.cdf(t) * against, atol=1e-13)
    assert_allclose(motion.hit_density(-0.7, t), law.pdf(t) * against[::-1], atol=1e-12)
    assert_allclose(motion.maximum_cdf(0.7, t), 1 - law.cdf(t) * against, atol=1e-13)
    assert_allclose(motion.minimum_cdf(-0.7, t), law.cdf(t) * against[::-1], atol=1e-13)
    assert_allclose(jf.BrownianMotion(0, 1).hit_value(0.7, 1e4, 0.4), np.exp(-0.7 * np.sqrt(0.8)))


def test_the_joint_law_of_the_maximum_matches_quadrature_over_the_bridge():
    def density(x):
        return stats.norm.pdf(x, 0.6, 0.5 * 2**0.5) * -np.expm1(-2 * 0.7 * (0.7 - x) / 0.5)

    exact = integrate.quad(density, -9, 0.2, epsabs=1e-13)[0]
    assert_allclose(jf.BrownianMotion(0.3, 0.5).maximum_cdf(0.7, 2, end=0.2), exact, atol=1e-12)
    with pytest.raises(ValueError, match="t must be finite and at least 0"):
        jf.BrownianMotion(0, 1).hit_probability(1, -1)


def test_the_bivariate_normal_matches_quantlib():
    random = np.random.default_rng(0)
    x, y = random.normal(0, 2, (2, 500)) * (random.random((2, 500)) < 0.9)
    rho = np.append(np.tanh(random.normal(0, 3, 490)), [-1, 1] * 5)
    theirs = [
        ql.BivariateCumulativeNormalDistribution(r)(a, b) for a, b, r in zip(x, y, rho, strict=True)
    ]
    assert_allclose(jax.jit(bivariate_cdf)(x, y, rho), theirs, atol=1e-13, rtol=0)
