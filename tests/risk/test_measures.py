"""Measures of risk on samples and on laws, and their backtests."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxfin import risk

Z = stats.norm.ppf(0.99)
COVARIANCE = np.array([[4, 1.2, 0.6], [1.2, 2, 0.5], [0.6, 0.5, 9]])
# Few distinct outcomes, so that there are many ties.
SAMPLES = st.lists(st.integers(-5, 5), min_size=12, max_size=12).map(lambda x: np.array(x, float))
LAWS = np.random.default_rng(0).dirichlet(np.ones(12), 4)


def test_the_quantile_rule_and_the_edge_of_the_tail():
    pnl = -np.arange(1.0, 101)
    assert risk.value_at_risk(pnl, [0.99, 0.95, 0.955, 0.999]).tolist() == [99, 95, 96, 100]
    assert_allclose(risk.value_at_risk(pnl, 0.9), np.quantile(-pnl, 0.9, method="inverted_cdf"))
    assert_allclose(risk.expected_shortfall(pnl, [0.99, 0.975]), [100, (100 + 99 + 98 / 2) / 2.5])
    assert_allclose(risk.expected_shortfall(np.arange(1, 11), 0.8), -1.5)


def test_shortfall_with_an_atom_on_the_edge_is_not_the_conditional_mean():
    outcomes, chances = [-100, -10, 5], [0.01, 0.2, 0.79]
    assert risk.value_at_risk(outcomes, 0.95, chances) == 10
    assert_allclose(risk.expected_shortfall(outcomes, 0.95, chances), (1 + 0.4) / 0.05)
    assert_allclose(risk.expected_shortfall(np.repeat(outcomes, [1, 20, 79]), 0.95), 28)


def test_a_fine_exponential_sample_has_the_reference_measures():
    pnl = stats.expon.ppf((np.arange(10**6) + 0.5) / 10**6)
    assert_allclose(
        [risk.value_at_risk(pnl, 0.95), risk.expected_shortfall(pnl, 0.95)],
        [-0.051293294, -0.025427407],
        atol=1e-6,
    )


@pytest.mark.parametrize("name", ["shortfall", "weighted shortfall", "scenarios", "worst case"])
@given(
    x=SAMPLES,
    y=SAMPLES,
    size=st.floats(0, 10),
    cash=st.floats(-5, 5),
    confidence=st.floats(0.05, 0.99),
)
def test_coherence(name, x, y, size, cash, confidence):
    measure = {
        "shortfall": lambda pnl: risk.expected_shortfall(pnl, confidence),
        "weighted shortfall": lambda pnl: risk.expected_shortfall(pnl, confidence, LAWS[0]),
        "scenarios": lambda pnl: risk.scenario_measure(pnl, LAWS),
        "worst case": risk.worst_case,
    }[name]
    assert measure(x + y) <= measure(x) + measure(y) + 1e-12
    assert measure(x + np.abs(y)) <= measure(x) + 1e-12
    assert_allclose(
        [measure(size * x), measure(x + cash)], [size * measure(x), measure(x) - cash], atol=1e-11
    )
    assert (
        risk.value_at_risk(x, confidence) - 1e-12
        <= risk.expected_shortfall(x, confidence)
        <= risk.worst_case(x) + 1e-12
    )
    assert risk.put_premium(x + y) <= risk.put_premium(x) + risk.put_premium(y) + 1e-12


def test_var_is_not_subadditive_and_the_other_reference_values():
    first, second = -100.0 * np.eye(25)[:2]
    assert [risk.value_at_risk(x, 0.95) for x in (first, second, first + second)] == [0, 0, 100]
    assert_allclose(risk.put_premium([-4, 2, -2, 8]), 1.5)
    assert_allclose(risk.concentration([45, -25, 25, 5]), 0.33)


def test_normal_risk_by_components_by_index_and_by_slope():
    w, mean = np.array([1.0, -2, 0.5]), np.array([0.1, 0.0, 0.2])
    law = stats.norm(4 * w @ mean, np.sqrt(4 * w @ COVARIANCE @ w))
    found = risk.normal_risk(w, COVARIANCE, horizon=4, mean=mean)
    assert_allclose(
        found, [-law.ppf(0.01), -law.expect(ub=law.ppf(0.01), conditional=True)], rtol=1e-8
    )
    split = risk.contributions(
        lambda x: risk.normal_risk(x, COVARIANCE, horizon=4, mean=mean).var, w
    )
    assert_allclose(split.marginal, Z * 4 * COVARIANCE @ w / law.std() - 4 * mean)
    assert_allclose(split.component.sum(), found.var)

    vols, weights = np.array([0.1**0.5, 0.05]), np.array([1 - 0.5**0.5, 0.5**0.5])
    pair = np.outer(vols, vols) * [[1, 0.95], [0.95, 1]]
    standardised = risk.normal_risk(weights * vols, [[1, 0.95], [0.95, 1]], components=1)
    assert_allclose(standardised.var / Z, 0.12636648, atol=1e-8)
    angle = np.arctan2(2 * pair[0, 1], pair[0, 0] - pair[1, 1]) / 2
    axis = np.array([np.cos(angle), np.sin(angle)])
    first = np.sqrt(axis @ pair @ axis) * axis @ weights
    assert_allclose(
        [risk.normal_risk(weights, pair, components=k).var / Z for k in (1, 2)],
        [first, 0.12669045],
        atol=1e-8,
    )
    assert_allclose(
        risk.undiversified_risk(weights, vols), risk.normal_risk(weights, np.outer(vols, vols))
    )
    betas, own = np.array([0.8, 1.2, -0.3]), np.array([0.1, 0.2, 0.3])
    full = risk.normal_risk(
        w, 0.04 * np.outer(betas, betas) + np.diag(own**2), mean=0.01 + 0.05 * betas
    )
    assert_allclose(risk.single_index_risk(w, betas, 0.2, own, alphas=0.01, market_mean=0.05), full)
    assert risk.normal_risk([1, -1], np.ones((2, 2))) == (0, 0)


def test_cornish_fisher_and_the_moments_of_a_quadratic():
    moments = risk.quadratic_moments([0.5], [[0.04]], [[4.0]])
    assert_allclose(
        [moments.skew, risk.cornish_fisher(*moments).var], [0.47495, 1.90972], atol=5e-6
    )
    assert_allclose(risk.bond_risk(1, 1, 1, convexity=0.16).var, 1.90972, atol=5e-6)
    assert np.isnan(risk.cornish_fisher(0, 1, 2.8).var)

    law = stats.gamma(50)
    mean, variance, skew, kurtosis = law.stats("mvsk")

    def series(confidence):
        return risk.cornish_fisher(mean, variance**0.5, skew, confidence, excess_kurtosis=kurtosis)

    assert_allclose(series(0.99).var, -law.ppf(0.01), rtol=2e-4)
    levels = 1 - 0.01 * (np.arange(4000) + 0.5) / 4000
    assert_allclose(series(0.99).expected_shortfall, series(levels).var.mean(), rtol=1e-5)

    gamma, delta = np.array([[1, 0.5, 0], [0.5, -2, 0.3], [0, 0.3, 0.4]]), np.array([1.0, -2, 0.5])
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    x = np.linalg.cholesky(COVARIANCE) @ np.reshape(np.meshgrid(*[nodes] * 3), (3, -1))
    chances, pnl = (
        np.prod(np.meshgrid(*[weights / weights.sum()] * 3), 0).ravel(),
        delta @ x + (x * (gamma @ x)).sum(0) / 2,
    )
    mean = chances @ pnl
    stdev = np.sqrt(chances @ (pnl - mean) ** 2)
    assert_allclose(
        risk.quadratic_moments(delta, gamma, COVARIANCE),
        [mean, stdev, chances @ (pnl - mean) ** 3 / stdev**3],
    )


def test_the_reference_bond_and_default_mixture():
    duration = -np.expm1(-1.5) / 0.3
    assert_allclose(
        risk.bond_risk(1, duration, 0.01, horizon=10 / 360, drift=0.006).var, 0.010472, atol=5e-7
    )
    found = risk.default_mixture_risk(5, 1, 4, [0.05, 0, 1])
    assert_allclose(found.var, [-0.15834, Z - 5, Z - 1], atol=5e-6)
    tail = integrate.quad(
        lambda x: x * (0.05 * stats.norm.pdf(x, 1) + 0.95 * stats.norm.pdf(x, 5)),
        -20,
        -found.var[0],
    )[0]
    assert_allclose(found.expected_shortfall[0], -tail / 0.01, rtol=1e-8)


def test_a_mapped_payment_keeps_its_value_and_its_duration_or_its_variance():
    vertices, vols = np.array([1.0, 2, 5]), np.array([0.01, 0.025, 0.02])
    covariance = np.outer(vols, vols) * (0.9 + 0.1 * np.eye(3))
    plain = risk.map_cash_flows([1.3, 4, 2], [100, -40, 7], vertices)
    assert_allclose([plain.sum(), plain @ vertices], [67, 130 - 160 + 14])
    for time in (1.3, 4.0, 2.0, 9.0):
        mapped = np.asarray(risk.map_cash_flows([time], [100], vertices, covariance))
        assert mapped.min() >= 0
        assert_allclose(
            [mapped.sum(), np.sqrt(mapped @ covariance @ mapped)],
            [100, 100 * np.interp(time, vertices, vols)],
        )


def test_backtests_are_likelihood_ratios():
    spread, clustered = np.arange(500) % 50 == 7, np.isin(np.arange(500), range(100, 110))
    ratio = 2 * (stats.binom.logpmf(10, 500, 0.02) - stats.binom.logpmf(10, 500, 0.01))
    assert_allclose(risk.kupiec(spread), [ratio, stats.chi2.sf(ratio, 1)])
    table = stats.chi2_contingency([[488, 1], [1, 9]], correction=False, lambda_="log-likelihood")
    assert_allclose(risk.christoffersen(clustered), table[:2])
    assert_allclose(
        risk.christoffersen(clustered, 0.99).p_value, stats.chi2.sf(table[0] + ratio, 2)
    )
    assert risk.christoffersen(spread).p_value > 0.5
    assert_allclose(risk.kupiec(np.zeros(250)).statistic, -500 * np.log(0.99))
    assert risk.christoffersen(np.zeros(250)) == (0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.value_at_risk([1, 2], 99), r"between 0 and 1 \(0.99 for 99%\)"),
        (lambda: risk.value_at_risk([1, np.nan]), "pnl must be finite, got nan at index 1"),
        (lambda: risk.expected_shortfall([]), "at least one outcome"),
        (
            lambda: risk.expected_shortfall([1, 2], 0.9, [0.5, 0.4]),
            "sum of the probabilities must be 1",
        ),
        (lambda: risk.normal_risk([1, 1], [[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda: risk.normal_risk([1, 1, 1], np.eye(2)), r"a covariance of shape \(n, n\)"),
        (lambda: risk.kupiec([0.5, 2.0]), "true or false"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_under_a_trace_a_missing_outcome_gives_nan():
    assert np.isnan(jax.jit(risk.value_at_risk)(np.array([1, np.nan])))
