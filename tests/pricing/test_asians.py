import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose

import jaxfin as jf
from tests import references
from tests.references import TODAY, european, random_market, rows, value, vanilla

slow = pytest.mark.slow
MODEL = jf.BlackScholes(100, 0.2, 0.05)


def test_the_textbook_values():
    geometric = [
        jf.price(jf.GeometricAsian(100, 1, True), MODEL),
        jf.price(jf.FloatingGeometricAsian(1, True), MODEL),
    ]
    assert_allclose(geometric, [5.54681863, 6.07232832], atol=6e-9)
    assert_allclose(jf.price(jf.FloatingAsian(1, True), MODEL), 5.8635, atol=1e-4)


def test_arithmetic_asians_match_linetsky_s_spectral_values():
    rate, vol = [0.02, 0.18, 0.0125, 0.05, 0.05, 0.05, 0.05], [0.1, 0.3, 0.25, 0.5, 0.5, 0.5, 0.5]
    option, model = (
        jf.Asian(2, [1, 1, 2, 1, 1, 1, 2], True),
        jf.BlackScholes([2, 2, 2, 1.9, 2, 2.1, 2], vol, rate),
    )
    exact = [0.055986, 0.218388, 0.172269, 0.193174, 0.246416, 0.306220, 0.350095]
    assert_allclose(jf.price(option, model), exact, atol=1e-5)


def discrete(kind, running, past, days, strike, last, is_call):
    dates = [TODAY + int(d) for d in days]
    return ql.DiscreteAveragingAsianOption(
        kind, running, past, dates, vanilla(strike, is_call), european(last)
    )


def test_geometric_asians_match_quantlib():
    m = random_market(100)
    m.days += 10
    m.t, model = m.days / 365, jf.BlackScholes(100, m.vol, m.rate, m.dividend)
    days = np.sort([m.random.choice(int(last), 6, replace=False) + 1 for last in m.days])
    cases, kind = list(zip(rows(m), days, strict=True)), ql.Average.Geometric

    continuous = [
        value(
            ql.ContinuousAveragingAsianOption(kind, vanilla(r.strike, r.is_call), european(r.days)),
            ql.AnalyticContinuousGeometricAveragePriceAsianEngine(r.process),
        )
        for r, _ in cases
    ]
    assert_allclose(
        jf.price(jf.GeometricAsian(m.strike, m.t, m.is_call), model), continuous, rtol=0, atol=1e-9
    )
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine
    seasoned = [
        value(discrete(kind, 97.0**3, 3, d, r.strike, r.days, r.is_call), engine(r.process))
        for r, d in cases
    ]
    average = jf.DiscreteAverage(days / 365, past_count=3, past_average=97)
    assert_allclose(
        jf.price(jf.GeometricAsian(m.strike, m.t, m.is_call, average), model),
        seasoned,
        rtol=0,
        atol=1e-9,
    )


def test_floating_geometric_asians_match_the_joint_normal_law():
    m = random_market(50)
    times = m.t[:, None] * m.random.random((50, 5))

    def exact(r, times):
        times, weights = np.append(times, r.t), np.append(np.full(5, 1 / 7), 0)
        covariance, last = r.vol**2 * np.minimum.outer(times, times), np.eye(6)[-1]
        means = np.log(100) + (r.rate - r.dividend - r.vol**2 / 2) * times
        average = 103 ** (2 / 7) * np.exp(weights @ means + weights @ covariance @ weights / 2)
        stdev = np.sqrt((last - weights) @ covariance @ (last - weights))
        forward = 100 * np.exp((r.rate - r.dividend) * r.t)
        return ql.blackFormula(
            references.side(r.is_call), average, forward, stdev, np.exp(-r.rate * r.t)
        )

    option = jf.FloatingGeometricAsian(m.t, m.is_call, jf.DiscreteAverage(times, 2, 103))
    ours = jf.price(option, jf.BlackScholes(100, m.vol, m.rate, m.dividend))
    assert_allclose(ours, list(map(exact, rows(m), times)), rtol=0, atol=1e-9)


@slow
def test_seasoned_arithmetic_asians_match_quantlib_s_quadrature():
    m = random_market(40)
    m.days += 10
    m.t, m.vol = m.days / 365, np.minimum(m.vol, 0.5)
    days = np.sort([m.random.choice(int(last), 5, replace=False) + 1 for last in m.days])
    theirs = [
        value(
            discrete(ql.Average.Arithmetic, 2 * 97.0, 2, d, r.strike, r.days, r.is_call),
            ql.ChoiAsianEngine(r.process, 40),
        )
        for r, d in zip(rows(m), days, strict=True)
    ]
    option = jf.Asian(m.strike, m.t, m.is_call, jf.DiscreteAverage(days / 365, 2, 97))
    assert_allclose(
        jf.price(option, jf.BlackScholes(100, m.vol, m.rate, m.dividend)), theirs, atol=1e-3
    )


AVERAGES = [
    jf.DiscreteAverage([0.25, 0.5, 0.75, 1.0, 1.0], 2, 96, [1, 1, 1, 1, 0]),
    jf.ContinuousAverage(elapsed=0.5, past_average=104),
    jf.ContinuousAverage(start=0.8),
]


@slow
@pytest.mark.parametrize(
    "option",
    [
        jf.Asian(98, 1, True, AVERAGES[0]),
        jf.Asian(101, 1, False, AVERAGES[1]),
        jf.FloatingAsian(1, True, AVERAGES[2]),
        jf.FloatingAsian(1, False, AVERAGES[0]),
        jf.GeometricAsian(98, 1, True, AVERAGES[2]),
        jf.FloatingGeometricAsian(1, True, AVERAGES[1]),
    ],
    ids=lambda option: type(option).__name__,
)
def test_simulation_agrees_with_the_default_in_price_and_greeks(option):
    model = jf.BlackScholes(100, 0.3, jf.InterpolatedCurve([0.5, 1], [0.02, 0.05]), 0.01)
    exact, ours = jf.greeks(option, model), jf.greeks(option, model, jf.MonteCarlo(1, 100_000, 100))
    for name in exact:
        assert abs(ours[name] - exact[name]) < 3.5 * ours.standard_error[name] + 1e-4, name


@slow
@pytest.mark.parametrize("kind", [jf.Asian, jf.GeometricAsian])
def test_theta_lets_the_spot_into_a_running_average(kind):
    # Only then does the price obey Black and Scholes's equation.
    average = jf.ContinuousAverage(elapsed=[0, 0.5], past_average=[0, 90])
    risk = jf.greeks(kind(98, 1, True, average), MODEL)
    assert_allclose(risk.theta + 200 * risk.gamma + 5 * risk.delta, 0.05 * risk.price, atol=2e-3)


def test_an_average_must_be_possible():
    with pytest.raises(ValueError, match="past_average must be given with past_count"):
        jf.DiscreteAverage([1], past_count=3)
    with pytest.raises(ValueError, match="elapsed must be given with past_average"):
        jf.ContinuousAverage(past_average=100)
    with pytest.raises(ValueError, match="no earlier than the average's times"):
        jf.Asian(100, 1, True, jf.DiscreteAverage([0.5, 1.5]))
