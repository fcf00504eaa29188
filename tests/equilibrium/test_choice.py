"""Constant portfolios, against closed forms, direct maximisation and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from jaxfin import equilibrium as eq

pytestmark = pytest.mark.slow

CLOSED = eq.InflationEconomy(
    *(0.04, 0.9, 0.08, 0.04, 0.1, 0.06, 0.25),
    wealth_tax=0.01,
    tax_vol=0.02,
    consumption_tax=0.15,
    correlation=[[1, 0.2, 0], [0.2, 1, 0], [0, 0, 1]],
)
CASH = eq.CashInAdvance(0.05, 0.1, 0.2, 0.25, jump=0.3, intensity=0.2)
JUMPY = eq.Investor(
    [0.09, 0.05], [0.2, 0.1], 0.02, 0.06, 3.0, 0.3, [[-0.3, -0.05], [0.1, -0.2]], [0.1, 0.05], 2.0
)


def maximum(function, start, **options):
    found = optimize.minimize(
        lambda x: -function(x), start, method="Nelder-Mead", **options,
        options={"xatol": 1e-10, "fatol": 1e-15, "maxfev": 20_000, "maxiter": 20_000},
    )  # fmt: skip
    return found.x, -found.fun


def test_mertons_rule_and_its_derivatives_through_log_utility():
    def policy(aversion):
        found = eq.Investor([0.08], [0.2], 0.02, 0.08, aversion).policy()
        return jnp.stack([found.weights[0], found.consumption, found.welfare])

    def exact(aversion):
        power = 1 - aversion
        spent = (0.08 - power * (0.02 + 0.09 / (2 * aversion))) / aversion
        return np.array([1.5 / aversion, spent, (spent**-aversion - 1 / 0.08) / power])

    slopes = jax.jit(jax.jacrev(policy))
    for aversion in (0.6, 3.0, 10.0):
        assert_allclose(policy(aversion), exact(aversion), rtol=1e-10)
        assert_allclose(slopes(aversion), exact(aversion + 1e-20j).imag * 1e20, rtol=1e-8)
    assert_allclose(policy(1.0), [1.5, 0.08, np.log(0.08) / 0.08 + (0.065 - 0.08) / 0.08**2])
    assert_allclose(slopes(1.0), (exact(1.0001) - exact(0.9999)) / 2e-4, rtol=1e-5)
    assert_allclose(jax.jit(jax.hessian(lambda x: policy(x)[0]))(3.0), 3 / 27)


@pytest.mark.parametrize(("drift", "long_only"), [([0.09, 0.05], False), ([0.3, 0.01], True)])
def test_power_utility_with_jumps_agrees_with_direct_maximisation(drift, long_only):
    def welfare(x):
        w, spent = x[:2], x[2]
        if long_only and w.sum() > 1:
            return -np.inf
        variance = w @ [[0.04, 0.006], [0.006, 0.01]] @ w
        moment = -2 * (0.02 + w @ (np.array(drift) - 0.02) - spent - 1.5 * variance)
        moment += JUMPY.intensity @ ((1 + JUMPY.jumps @ w) ** -2 - 1)
        return ((2 * spent) ** -2 / (0.06 - moment) - 1 / 0.06) / -2 if moment < 0.06 else -np.inf

    best, value = maximum(welfare, [0.1, 0.1, 0.02], bounds=[(0, 1)] * 3 if long_only else None)
    found = JUMPY.replace(drift=drift, long_only=long_only).policy()
    assert_allclose([*found.weights, found.consumption], best, atol=2e-7)
    assert_allclose(found.welfare, value, rtol=1e-7)
    assert_allclose((found.certainty_equivalent**-2 - 1) / -2 / 0.06, found.welfare)


def test_nobody_risks_a_jump_to_ruin_and_a_bad_row_is_alone():
    found = eq.Investor([0.5], [0.1], 0, 0.05, jumps=[[-0.5]], intensity=[[1e-4], [0]]).policy()
    assert 1.99 < found.weights[0, 0] < 2
    assert_allclose(found.weights[1], 50)

    def weights(rate, vol):
        return eq.Investor([0.08], vol, rate, 0.05).policy().weights[:, 0]

    vols = np.array([[0.2], [-1]])
    assert_allclose(jax.jit(weights)(0.02, vols), [1.5, np.nan])
    assert_allclose(jax.jit(jax.grad(lambda *x: weights(*x)[0]))(0.02, vols), -25)


def test_the_inflation_economy_has_the_reference_values():
    jumps = {"inflation_intensity": 0.1, "inflation_jump": 0.3, "stock_intensity": 0.05}
    both = CLOSED.policy(), CLOSED.replace(**jumps, stock_jump=-0.2).policy()
    assert_allclose([x.weights["stock"] for x in both], [0.30303030, 0.48611905], atol=6e-9)
    assert_allclose([x.welfare for x in both], [-86.31186781, -98.26173842], atol=6e-9)
    assert_allclose([both[1].weights["money"], both[1].consumption], [0.05, 0.036 / 1.15])


def test_the_open_economy_agrees_with_direct_maximisation():
    matrix = np.array(
        [[1, 0.2, 0.1, 0.4], [0.2, 1, -0.2, 0.1], [0.1, -0.2, 1, 0.3], [0.4, 0.1, 0.3, 1]]
    )
    found = eq.OpenEconomy(
        *(0.04, 0.9, 0.08, 0.04, 0.1, 0.06, 0.25, 0.045, 0.02, 0.05),
        wealth_tax=0.01, tax_vol=0.02, consumption_tax=0.15, correlation=matrix, wealth=3,
        inflation_jump=0.3, inflation_intensity=0.1, stock_jump=-0.2, stock_intensity=0.05,
        tax_jump=0.05, tax_intensity=0.02, foreign_jump=0.1, foreign_intensity=0.03,
    ).policy()  # fmt: skip

    def welfare(x):
        money, stock, foreign, spent = x
        home = 1 - stock - foreign
        drift = -0.03 * home + 0.08 * (home - money) + 0.06 * stock + 0.0275 * foreign
        risks = np.array([-0.1 * home, 0.25 * stock, -0.02, -0.05 * foreign])
        after = [1 - home * 0.3 / 1.3, 1 - 0.2 * stock, 0.95, 1 - (1 - stock) * 0.1 / 1.1]
        growth = drift - 0.01 - 1.15 * spent - risks @ matrix @ risks / 2
        growth += np.log(after) @ [0.1, 0.05, 0.02, 0.03]
        return (np.log(3 * spent**0.9 * money**0.1) + growth / 0.04) / 0.04

    best, value = maximum(
        welfare, [0.05, 0.3, 0.3, 0.03], bounds=[(1e-3, 1), (-3, 3), (-3, 3), (1e-3, 1)]
    )
    weights = [found.weights[name] for name in ("money", "stock", "foreign_bonds")]
    assert_allclose([*weights, found.consumption], best, atol=1e-6)
    assert_allclose([found.welfare, sum(found.weights.values())], [value, 1], rtol=1e-12)


def test_fischers_weights_and_their_sensitivities():
    def weights(returns):
        found = eq.IndexedBonds(0.04, *returns, 0.03, 0.1, 0.25, 0.3).policy()
        return jnp.stack([found.weights["indexed_bonds"], found.weights["stock"]]), found

    slopes = np.linalg.solve([[0.01, 0.0075], [0.0075, 0.0625]], [[1, 0, -1], [0, 1, -1]])
    returns = jnp.array([0.055, 0.08, 0.05])
    assert_allclose(jax.jacrev(lambda x: weights(x)[0])(returns), slopes, rtol=1e-10)
    held, found = weights(returns)
    assert_allclose(held, slopes @ returns, rtol=1e-10)
    nominal_growth = 0.05 + held @ np.array([0.005, 0.03]) / 2 - 0.04
    assert_allclose(found.growth, nominal_growth - (0.03 - 0.01 / 2), rtol=1e-10)


def test_cash_in_advance_has_the_reference_values_and_comparative_statics():
    found = CASH.policy()
    w = found.weights["money"]
    assert_allclose(w, 0.01202858918, atol=6e-12)
    assert_allclose(found.welfare, -60.68202655, atol=6e-9)
    after = 1 + 0.3 * (1 - w)
    scale = 1 / (0.05 / w**2 + 0.2 * 0.09 / after**2 + 0.04)
    by = jax.grad(lambda economy: economy.policy().weights["money"])(CASH)
    wanted = scale * np.array([-1, 0.4 * (1 - w), -0.3 / after, -0.2 / after**2])
    assert_allclose([by.depreciation, by.vol, by.intensity, by.jump], wanted, rtol=1e-9)
    assert_allclose(CASH.replace(vol=0, intensity=0).policy().consumption, 0.05 / (1 + 0.25 * 0.15))

    random = CASH.replace(
        income=[-0.01, 0.01], income_growth=[[0.01], [0.05]], income_vol=0.1, rho=0.5
    )
    wanted = [[-65.68202655, -55.68202655], [-np.inf, np.inf]]
    assert_allclose(random.policy().welfare, wanted, atol=6e-9)
    by = jax.grad(lambda economy: economy.policy().welfare)(random[0, 0])
    assert_allclose([by.depreciation, by.income_growth], [-w / 0.05**2, -0.01 / 0.05 / 0.04**2])


def test_money_in_utility_agrees_with_direct_maximisation():
    def welfare(x):
        w, spent = x
        growth = 0.05 - 0.11 * w - spent - 0.02 * w**2 + 0.2 * np.log(1 - w * 0.3 / 1.3)
        return (0.75 * np.log(spent) + 0.25 * np.log(w) + growth / 0.05) / 0.05

    best, value = maximum(welfare, [0.1, 0.03], bounds=[(1e-3, 1)] * 2)
    found = eq.MoneyInUtility(0.05, 0.1, 0.2, 0.75, jump=0.3, intensity=0.2).policy()
    assert_allclose([found.weights["money"], found.consumption], best, atol=1e-7)
    assert_allclose(found.welfare, value, rtol=1e-12)


@pytest.mark.parametrize("income", [-0.03, 0.03])
def test_the_law_of_wealth_agrees_with_simulation(income):
    economy = CASH.replace(
        holding_time=40, income=income, income_growth=0.02, income_vol=0.2, rho=0.8
    )
    w, rng = float(economy.policy().weights["money"]), np.random.default_rng(0)
    logs, rate, dt = np.zeros(100_000), income, 0.1
    for _ in range(100):
        prices, own = rng.normal(0, dt**0.5, (2, len(logs)))
        later = rate * np.exp(0.2 * (0.8 * prices + 0.6 * own))
        logs += (0.05 - w * (0.11 + 1 / 40) - 0.02 * w**2 + (rate + later) / 2) * dt
        logs += np.log(1 - w * 0.3 / 1.3) * rng.poisson(0.2 * dt, len(logs)) - 0.2 * w * prices
        rate = later
    mean, variance = economy.log_wealth(10)
    assert abs(mean - logs.mean()) < 3.5 * logs.std() / len(logs) ** 0.5
    assert_allclose(variance, logs.var(), rtol=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eq.Investor([0.08], [[0.2], [0]], 0.02, 0.05).policy(), "index 1: .* no risk"),
        (lambda: eq.Investor([0.08], [0.2], 0.02, 0.01, 0.5).policy(), "utility is infinite"),
        (lambda: JUMPY.replace(intensity=[0.1]), r"jumps must have shape \(1, 2\)"),
        (lambda: eq.Investor([0.08], [0.2], 0.02, 0.05, intensity=[1]), "both jumps and their"),
        (lambda: CLOSED.replace(correlation=np.eye(2)), r"shape \(3, 3\) for 3 sources of risk"),
        (lambda: CLOSED.replace(correlation=-0.9), "positive semidefinite"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_exponential_utility_solves_bellmans_equation():
    drift, vol, wealth = np.array([0.08, 0.05]), np.array([0.2, 0.3]), np.array([2.999, 3, 3.001])
    investor = eq.ExponentialInvestor(drift, vol, 0.03, 0.05, 2, correlation=0.4, wealth=wealth)
    amounts, consumption, (down, value, up) = jax.device_get(investor.policy())
    slope, bend = (up - down) / 2e-3, (up + down - 2 * value) / 1e-6
    covariance = np.outer(vol, vol) * [[1, 0.4], [0.4, 1]]

    def loss(x):
        mean = 0.03 * 3 + x[1:] @ (drift - 0.03) - x[0]
        return np.exp(-2 * x[0]) / 2 - mean * slope - x[1:] @ covariance @ x[1:] * bend / 2

    best = optimize.minimize(loss, np.zeros(3), method="Powell", tol=1e-14)
    assert_allclose(best.x, [consumption[1], *amounts[1]], rtol=1e-5)
    assert_allclose(-best.fun, 0.05 * value, rtol=1e-6)
    with pytest.raises(ValueError, match="some mix of the assets has no risk"):
        investor.replace(correlation=1.0).policy()
