"""Hedging at discrete times."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxfin as jf
from jaxfin.equilibrium import replicate, simulate_hedge

CALL, MODEL = jf.European(100, 1, True), jf.BlackScholes(100, 0.2, 0.05, 0.02)


def test_the_account_is_one_kept_by_hand():
    spots, times, cost = [100, 108, 97, 111], [0, 0.1, 0.6, 1], 0.01
    found = replicate(CALL, MODEL, spots, times, cost=cost)
    cash, shares, fees = float(jf.price(CALL, MODEL)), 0, 0
    for n, (spot, t, dt) in enumerate(zip(spots, times, np.diff(times, prepend=0), strict=True)):
        wanted = 0
        if left := 1 - t:
            d1 = (np.log(spot / 100) + 0.05 * left) / (0.2 * left**0.5)
            wanted = np.exp(-0.02 * left) * stats.norm.cdf(d1)
        trade = (wanted - shares * np.exp(0.02 * dt)) * spot
        cash, shares = cash * np.exp(0.05 * dt) - trade - cost * abs(trade), wanted
        fees += cost * abs(trade) * np.exp(0.05 * left)
        assert_allclose([found.shares[n], found.cash[n]], [shares, cash], rtol=1e-12)
    assert_allclose([found.errors, found.costs], [cash - 11, fees], rtol=1e-12)


@pytest.mark.slow
def test_the_error_falls_as_the_root_of_the_number_of_trades_whatever_the_drift():
    counts = np.array([16, 64, 256])
    runs = [
        simulate_hedge(CALL, MODEL, jf.MonteCarlo(0, 20_000, int(n)), premium=0.06) for n in counts
    ]
    spreads = np.array([run.summary()["standard_deviation"] for run in runs])
    assert_allclose(np.polyfit(np.log(counts), np.log(spreads), 1)[0], -0.5, atol=0.02)
    # Derman and Kamal's rule of thumb is for an option at the money.
    assert_allclose(spreads[-1], (np.pi / 4 / 256) ** 0.5 * 0.2 * jf.greeks(CALL, MODEL).vega, 0.1)
    assert abs(runs[-1].summary()["mean"]) < 3 * runs[-1].summary()["standard_error"]


@pytest.mark.slow
def test_the_mean_error_is_what_the_price_misses_under_curves_and_a_wrong_model():
    curve, method = jf.NelsonSiegel(0.08, -0.07, 0, 0.5), jf.MonteCarlo(0, 100_000, 64)
    model, world = MODEL.replace(rate=curve), jf.Merton(100, 0.15, 1, -0.1, 0.1, curve, 0.02)
    for truth in (model, world):
        found = simulate_hedge(CALL, model, method, world=truth).summary()
        missed = (jf.price(CALL, model) - jf.price(CALL, truth)) / curve.discount(1)
        assert abs(found["mean"] - missed) < 3 * found["standard_error"]


@pytest.mark.slow
def test_lelands_price_pays_for_the_rebalancing():
    costly = jf.TransactionCosts(100, 0.2, cost=0.002, interval=1 / 64, is_long=False)
    vol = costly.hedged_stdev(jnp.ones(()))
    found = simulate_hedge(
        CALL,
        jf.BlackScholes(100, vol),
        jf.MonteCarlo(0, 20_000, 64),
        cost=0.002,
        world=jf.BlackScholes(100, 0.2),
    )
    ends = 0.002 * (100 * found.shares[:, 0] + (found.spots[:, -1] > 100) * found.spots[:, -1])
    assert_allclose((found.costs - ends).mean(), jf.price(CALL, costly) - 7.965567, rtol=0.03)
    assert abs((found.errors + ends).mean()) < 0.02


@pytest.mark.slow
def test_any_payoff_is_hedged_as_the_sum_of_its_parts():
    method, straddle = jf.MonteCarlo(0, 1000, 12), jf.Payoff(lambda s: jnp.abs(s - 100), 1)
    parts = [simulate_hedge(jf.European(100, 1, side), MODEL, method) for side in (True, False)]
    whole = simulate_hedge(straddle, MODEL, method)
    assert_allclose(whole.shares, parts[0].shares + parts[1].shares, atol=5e-4)
    assert_allclose(whole.errors, parts[0].errors + parts[1].errors, atol=5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_hedge(jf.American(100, 1, False), MODEL), "got American"),
        (lambda: simulate_hedge(CALL.replace(strike=[1, 2]), MODEL), "jax.vmap"),
        (lambda: replicate(CALL, MODEL, [100]), "two times or more"),
        (lambda: replicate(CALL, MODEL, [100, 0]), "spots must be above 0"),
        (lambda: replicate(CALL, MODEL, [100, 90], [0, 0.5]), "0 and expiry, got 0.5"),
        (lambda: replicate(CALL, MODEL, [100, 90], cost=-1), "cost must be at least 0"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
