"""Closed forms for options other than calls and puts."""

import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxfin as jf
from tests import references
from tests.references import (
    black,
    by_quadrature,
    differences,
    european,
    random_market,
    rows,
    side,
    value,
    vanilla,
)

BASE = jf.BlackScholes(100, 0.2, 0.05, 0.02)
NO_YIELD = BASE.replace(dividend=0)


def model_of(market):
    return jf.BlackScholes(100, market.vol, market.rate, market.dividend)


def agree(ours, theirs):
    assert_allclose(ours, list(theirs), rtol=0, atol=1e-9)


def test_digitals_and_gaps_match_quantlib():
    m = random_market(200)
    paid = m.strike * m.random.uniform(0.8, 1.2, 200)
    for contract, payoff in [
        (
            jf.Digital(m.strike, m.t, m.is_call),
            lambda r: ql.CashOrNothingPayoff(side(r.is_call), r.strike, 1),
        ),
        (
            jf.AssetDigital(m.strike, m.t, m.is_call),
            lambda r: ql.AssetOrNothingPayoff(side(r.is_call), r.strike),
        ),
        (
            jf.Gap(paid, m.t, m.is_call, m.strike),
            lambda r: ql.GapPayoff(side(r.is_call), r.strike, r.paid),
        ),
    ]:
        theirs = (
            value(
                ql.VanillaOption(payoff(r), european(r.days)), ql.AnalyticEuropeanEngine(r.process)
            )
            for r in rows(m, paid=paid)
        )
        agree(jf.price(contract, model_of(m)), theirs)


def quantlib_barrier(process, strike, days, is_call, barrier, is_up, is_in, rebate):
    kind = getattr(ql.Barrier, ("Up" if is_up else "Down") + ("In" if is_in else "Out"))
    option = ql.BarrierOption(kind, barrier, rebate, vanilla(strike, is_call), european(days))
    return value(option, ql.AnalyticBarrierEngine(process))


def test_the_eight_barriers_with_rebates_match_quantlib():
    m = random_market(800, lowest_rate=0)
    is_up, is_in = m.random.random((2, 800)) < 0.5
    level = 100 * np.exp(np.where(is_up, 1, -1) * m.random.uniform(0.01, 2, 800) * m.reach)
    assert len(set(zip(is_up, is_in, m.is_call, level > m.strike, strict=True))) == 16
    theirs = (
        quantlib_barrier(r.process, r.strike, r.days, r.is_call, r.level, r.is_up, r.is_in, 3.0)
        for r in rows(m, level=level, is_up=is_up, is_in=is_in)
    )
    agree(
        jf.price(jf.Barrier(m.strike, m.t, m.is_call, level, is_up, is_in, 3), model_of(m)), theirs
    )


def test_a_rebate_at_negative_rates_matches_quadrature():
    # Here the usual formula takes the root of a negative number.
    rate, vol, y, t = -0.02, 0.1, np.log(1.1), 7.0
    drift = -(vol**2) / 2

    def density(s):
        return y / s * stats.norm.pdf(y, drift * s, vol * np.sqrt(s))

    exact = integrate.quad(lambda s: np.exp(-rate * s) * density(s), 0, t, epsabs=1e-13)[0]
    only_rebate = jf.Barrier(120, t, True, 110, True, False, rebate=1)
    agree([jf.price(only_rebate, jf.BlackScholes(100, vol, rate, rate))], [exact])


@pytest.mark.parametrize(
    "method",
    [
        None,
        *(
            pytest.param(m, marks=pytest.mark.slow)
            for m in (jf.PDE(), jf.Lattice(), jf.MonteCarlo(paths=1000))
        ),
    ],
)
def test_a_barrier_that_is_already_crossed_is_its_rebate_or_the_vanilla(method):
    model = jf.BlackScholes([[0.01], [0.5]], 0.25, 0.03)
    crossed = jf.Barrier(
        1.9, 0.5, False, 0.5, False, [False, False, True], 0.3, [False, True, False]
    )
    values, plain = (
        jf.price(crossed, model, method),
        jf.price(jf.European(1.9, 0.5, False), model, method),
    )
    assert_allclose(values, np.column_stack([[0.3, 0.3], [0, 0], plain]), rtol=1e-12)
    call = jf.Barrier(1.9, 0.5, True, 0.5, False, False)
    assert jf.price(call, jf.BlackScholes(0.01, 0.25), method) == 0


def quantlib_lookback(process, days, is_call, extreme, strike=None):
    if strike is None:
        option = ql.ContinuousFloatingLookbackOption(
            extreme, ql.FloatingTypePayoff(side(is_call)), european(days)
        )
        return value(option, ql.AnalyticContinuousFloatingLookbackEngine(process))
    option = ql.ContinuousFixedLookbackOption(extreme, vanilla(strike, is_call), european(days))
    return value(option, ql.AnalyticContinuousFixedLookbackEngine(process))


def test_lookbacks_match_quantlib():
    m = random_market(300)
    run = np.where(m.is_call, 1, -1) * m.reach * np.maximum(m.random.uniform(-0.3, 1, 300), 0)
    same, other = 100 * np.exp(run), 100 * np.exp(-run)
    cases = list(rows(m, same=same, other=other))
    agree(
        jf.price(jf.Lookback(m.strike, m.t, m.is_call, same), model_of(m)),
        (quantlib_lookback(r.process, r.days, r.is_call, r.same, r.strike) for r in cases),
    )
    agree(
        jf.price(jf.FloatingLookback(m.t, m.is_call, other), model_of(m)),
        (quantlib_lookback(r.process, r.days, r.is_call, r.other) for r in cases),
    )


@pytest.mark.slow
def test_a_lookback_is_smooth_through_zero_carry():
    def theirs(spot, vol, rate):
        # QuantLib divides by the carry, so it is asked on both sides of 0.
        def at(carry):
            return quantlib_lookback(
                references.process(100 + spot, 0.2 + vol, 0.03 + rate + carry, 0.03), 365, True, 95
            )

        return (4 * (at(3e-4) + at(-3e-4)) - at(6e-4) - at(-6e-4)) / 6

    ours = jf.greeks(jf.FloatingLookback(1, True, 95), jf.BlackScholes(100, 0.2, 0.03, 0.03))
    assert_allclose(ours.price, theirs(0, 0, 0), atol=1e-9)
    for name, exact in differences(theirs).items():
        assert_allclose(getattr(ours, name), exact, rtol=1e-5, err_msg=name)


def compound_by_quadrature(spot, vol, rate, dividend, premium, first, buys, strike, last, is_call):
    def gain(s):
        rest = last - first
        inner = black(s * np.exp((rate - dividend) * rest), strike, vol * np.sqrt(rest), is_call)
        return (1 if buys else -1) * (np.exp(-rate * rest) * inner - premium)

    kinks = [optimize.brentq(gain, 1e-9, 1e9, xtol=1e-13)] if gain(1e-9) * gain(1e9) < 0 else []
    forward = spot * np.exp((rate - dividend) * first)
    return np.exp(-rate * first) * by_quadrature(
        lambda s: max(gain(s), 0), forward, vol * np.sqrt(first), kinks
    )


def test_the_four_compounds_match_quadrature():
    # QuantLib's bivariate normal is good to six digits only.
    m = random_market(120)
    buys, first = m.random.random(120) < 0.5, m.t * m.random.uniform(0.01, 0.99, 120)
    premium = 100 * m.reach * m.random.uniform(0.01, 3, 120)
    option = jf.Compound(premium, first, buys, jf.European(m.strike, m.t, m.is_call))
    theirs = (
        compound_by_quadrature(
            100, r.vol, r.rate, r.dividend, r.premium, r.first, r.buys, r.strike, r.t, r.is_call
        )
        for r in rows(m, buys=buys, first=first, premium=premium)
    )
    agree(jf.price(option, model_of(m)), theirs)


def test_power_options_match_quadrature():
    m = random_market(60)
    exponent = m.random.uniform(0.3, 1.5, 60)
    theirs = (
        np.exp(-r.rate * r.t)
        * by_quadrature(
            lambda s, r=r: max((1 if r.is_call else -1) * (s**r.a - r.strike**r.a), 0),
            100 * np.exp((r.rate - r.dividend) * r.t),
            r.vol * np.sqrt(r.t),
            [r.strike],
        )
        for r in rows(m, a=exponent)
    )
    agree(jf.price(jf.Power(m.strike**exponent, m.t, m.is_call, exponent), model_of(m)), theirs)


def two_assets(count):
    m = random_market(count)
    more = {
        "other": 100 * np.exp(m.random.uniform(-0.3, 0.3, count)),
        "other_vol": m.random.uniform(0.05, 0.8, count),
        "rho": np.append(m.random.uniform(-1, 1, count - 2), [0.999, -0.999]),
    }
    columns = (
        [100 + 0 * m.t, more["other"]],
        [m.vol, more["other_vol"]],
        [m.dividend, 0 * m.t + 0.01],
    )
    spot, vol, dividend = (np.column_stack(pair) for pair in columns)
    matrix = np.where(np.eye(2), 1, more["rho"][:, None, None])
    return m, more, jf.CorrelatedAssets(spot, vol, matrix, m.rate, dividend)


def test_exchange_options_match_quantlib():
    m, more, model = two_assets(100)
    theirs = (
        value(
            ql.MargrabeOption(1, 2, european(r.days)),
            ql.AnalyticEuropeanMargrabeEngine(
                r.process, references.process(r.other, r.other_vol, r.rate, 0.01), r.rho
            ),
        )
        for r in rows(m, **more)
    )
    agree(jf.price(jf.Exchange(m.t, 2), model), theirs)


def test_spread_options_match_quadrature_over_the_other_asset():
    m, more, model = two_assets(40)
    strikes = m.strike - 100

    def exact(r):
        one, two = r.vol * np.sqrt(r.t), r.other_vol * np.sqrt(r.t)
        forward, other = (
            100 * np.exp((r.rate - r.dividend) * r.t),
            r.other * np.exp((r.rate - 0.01) * r.t),
        )

        def given(first):
            z = np.log(first / forward) / one + one / 2
            second = other * np.exp(r.rho * two * (z - r.rho * two / 2))
            if first <= r.k:
                return 0 if r.is_call else second + r.k - first
            return black(second, first - r.k, two * np.sqrt(1 - r.rho**2), not r.is_call)

        return np.exp(-r.rate * r.t) * by_quadrature(
            given, forward, one, forward * np.exp(one * np.arange(-6, 8, 0.25))
        )

    agree(
        jf.price(jf.Spread(strikes, m.t, m.is_call), model), map(exact, rows(m, k=strikes, **more))
    )


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-1, 0.3, 1])
def test_a_spread_struck_at_zero_has_the_greeks_of_an_exchange(rho):
    model = jf.CorrelatedAssets([100, 95], [0.3, 0.2], rho, 0.04, [0.01, 0.02])
    spread, exchange = jf.greeks(jf.Spread(0, 1.5, True), model), jf.greeks(jf.Exchange(1.5), model)
    assert_allclose(list(spread.values()), list(exchange.values()), rtol=1e-6, atol=1e-6)


def stairs(spot):
    return (
        jnp.maximum(spot - 90, 0) + 7 * (spot > 110) - 2 * jnp.maximum(95 - spot, 0) + (spot < 80)
    )


def test_any_payoff_is_the_sum_of_its_parts_with_its_greeks_and_its_hedge():
    m = random_market(30)
    model, t = model_of(m), m.t
    parts = [
        (1, jf.European(90, t, True)),
        (7, jf.Digital(110, t, True)),
        (-2, jf.European(95, t, False)),
        (1, jf.Digital(80, t, False)),
    ]
    names = ["delta", "gamma", "vega"]
    whole = jf.greeks(jf.Payoff(stairs, t), model, names=names)
    exact = [(size, jf.greeks(part, model, names=names)) for size, part in parts]
    for name, ours in whole.items():
        assert_allclose(ours, sum(size * part[name] for size, part in exact), atol=1e-9, rtol=1e-9)


def test_a_payoff_that_quadrature_cannot_follow_is_nan():
    assert np.isnan(jf.price(jf.Payoff(lambda s: jnp.floor(s) % 2, 1), BASE))
    assert np.isnan(jf.price(jf.Payoff(lambda s: s**60, 1), BASE))


@pytest.mark.slow
def test_rehedging_replicates_a_payoff():
    steps, model = 200, NO_YIELD
    times = np.linspace(0, 1, steps + 1)
    spots = np.asarray(jf.simulate(model, times, jf.MonteCarlo(3, 40, 1)).spot)
    contract = jf.Payoff(lambda s: jnp.abs(s - 100), 1 - times[:-1])
    shares, cash = jf.hedge(contract, model.replace(spot=spots[:, :-1]))
    today = spots * np.exp(-0.05 * times)
    wealth = (cash[:, 0] + 100 * shares[:, 0] + (shares * np.diff(today)).sum(1)) * np.exp(0.05)
    # Derman and Kamal's estimate of the error is 0.94.
    assert 0.5 < np.sqrt(np.mean((wealth - abs(spots[:, -1] - 100)) ** 2)) < 1.4


def test_the_textbook_values():
    small = jf.BlackScholes(42, 0.13, 0.11)
    compounds = jf.Compound(5, 0.5, [[True], [False]], jf.European(100, 1, [True, False]))
    for contract, model, expected in [
        (jf.Barrier(100, 1, True, 90, False, False), NO_YIELD, 8.66547166),
        (jf.FloatingLookback(1, [True, False], [95, 105]), BASE, [16.48229258, 15.44951450]),
        (jf.Lookback(100, 1, [True, False], [105, 95]), BASE, [18.34643938, 13.58536770]),
        (compounds, NO_YIELD, [[6.54741929, 2.44112211], [0.97338528, 1.74414565]]),
        (jf.Power([41**2, 41], 0.25, True, 2), small, [211.1638242, 1780.972212]),
        (jf.Gap(43, 0.25, True, 41), small, 0.92396260),
    ]:
        assert_allclose(jf.price(contract, model), expected, rtol=1e-9, atol=6e-9)


def bumped(price):
    return lambda spot, vol, rate: price(100 + spot, 0.2 + vol, 0.05 + rate, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "theirs"),
    [
        (
            jf.Barrier(100, 1, True, 125, True, False, 2),
            lambda *m: quantlib_barrier(
                references.process(*m), 100, 365, True, 125, True, False, 2
            ),
        ),
        (
            jf.Barrier(95, 1, False, 85, False, True, 2),
            lambda *m: quantlib_barrier(references.process(*m), 95, 365, False, 85, False, True, 2),
        ),
        (
            jf.Lookback(110, 1, True, 104),
            lambda *m: quantlib_lookback(references.process(*m), 365, True, 104, 110),
        ),
        (
            jf.FloatingLookback(1, False, 104),
            lambda *m: quantlib_lookback(references.process(*m), 365, False, 104),
        ),
        (
            jf.Compound(5, 0.5, False, jf.European(100, 1, False)),
            lambda *m: compound_by_quadrature(*m, 5, 0.5, False, 100, 1, False),
        ),
        (
            jf.Digital(105, 1, True),
            lambda s, v, r, q: np.exp(-r) * stats.norm.cdf((np.log(s / 105) + r - q) / v - v / 2),
        ),
        (
            jf.Power(10, 1, True, 0.5),
            lambda s, v, r, q: (
                np.exp(-r)
                * by_quadrature(lambda x: max(x**0.5 - 10, 0), s * np.exp(r - q), v, [100])
            ),
        ),
    ],
    ids=lambda x: type(x).__name__,
)
def test_greeks_match_differences_of_an_independent_price(contract, theirs):
    exact = differences(bumped(theirs))
    ours = jf.greeks(contract, BASE, names=list(exact))
    for name in exact:
        assert_allclose(ours[name], exact[name], rtol=2e-6, err_msg=name)


@pytest.mark.slow
def test_without_variance_every_closed_form_follows_the_forward():
    t, vol = np.array([0, 2, 2, 2]), np.array([0.2, 0, 1e-12, 1e-7])
    model = BASE.replace(vol=vol)
    end, discount = 100 * np.exp(0.03 * t), np.exp(-0.05 * t)
    at_hit = np.where(t > 0, 2 * 1.04 ** (-5 / 3), 10)
    for contract, expected in [
        (jf.Digital(90, t, True), discount),
        (jf.Barrier(90, t, True, 120, True, False, 2), discount * (end - 90)),
        (jf.Barrier(90, t, True, 104, True, False, 2), at_hit),
        (jf.Barrier(90, t, True, 104, True, True, 2), np.where(t > 0, discount * (end - 90), 2)),
        (jf.Lookback(90, t, True, 103), discount * (np.maximum(end, 103) - 90)),
        (jf.FloatingLookback(t, True, 100), discount * (end - 100)),
        (
            jf.Compound(1, t / 2, True, jf.European(90, t, True)),
            discount * (end - 90) - discount**0.5,
        ),
        (jf.Payoff(stairs, t), discount * (end - 90)),
    ]:
        assert_allclose(jf.price(contract, model), expected, atol=1e-9, err_msg=str(contract))


def test_a_formula_for_constant_rates_is_not_used_on_a_curve():
    model = BASE.replace(rate=jf.InterpolatedCurve([0.5, 1], [0.0, 0.1]))
    option = jf.Barrier(100, 1, True, 90, False, False)
    with pytest.raises(ValueError, match="constant rate and dividend, not curves"):
        jf.price(option, model, jf.Analytic())
    assert jf.price(option, model) == jf.price(option, model, jf.PDE())
    assert abs(jf.price(option, model) - jf.price(option, BASE.replace(rate=0.1))) > 0.3
