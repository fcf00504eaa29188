import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import calibration
import jaxfin as jf
from jaxfin import io
from jaxfin.portfolio import adjustment_factor, chained_index, liquidity_score

PRICES = 100 * np.exp(np.cumsum(np.random.default_rng(0).standard_t(4, 500) * 0.01))


def test_plain_and_weighted_vols_match_pandas():
    returns = pd.Series(np.log(PRICES)).diff().dropna()
    plain = calibration.estimate_vol(PRICES, periods_per_year=52)
    variance = 52 * returns.var(ddof=0)
    assert_allclose(
        list(plain.parameters.values()), [52 * returns.mean() + variance / 2, variance**0.5]
    )
    weighted = calibration.estimate_vol(PRICES, "ewma", decay=0.9)
    squares = pd.Series([returns.var(ddof=0), *returns**2])
    assert_allclose(weighted.vols**2 / 252, squares.ewm(alpha=0.1, adjust=False).mean())


@pytest.mark.slow
def test_garch_on_the_sp_500_is_at_scipy_s_maximum(data):
    prices = io.read_history(data / "yahoo_gspc_1999-2019.csv").frame.price.to_numpy()
    returns = 100 * np.diff(np.log(prices))

    def loss(x):
        mean, omega, alpha, beta = x
        drive = np.append(returns.var(), omega + alpha * (returns[:-1] - mean) ** 2)
        return -stats.norm.logpdf(
            returns, mean, np.sqrt(abs(signal.lfilter([1], [1, -beta], drive)))
        ).sum()

    best = optimize.minimize(
        loss, [0, 0.05, 0.1, 0.85], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9}
    )
    ours = calibration.estimate_vol(prices, "garch")
    _, omega, alpha, beta = best.x
    assert ours.converged
    assert not ours.warnings
    assert_allclose(ours.log_likelihood, len(returns) * np.log(100) - best.fun, atol=1e-5)
    assert_allclose(
        [ours.parameters[n] for n in ("alpha", "beta", "long_run_vol")],
        [alpha, beta, np.sqrt(252e-4 * omega / (1 - alpha - beta))],
        rtol=1e-4,
    )
    steps = 1e-4 * np.eye(4)
    hessian = [
        [
            sum(i * j * loss(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(
        [ours.standard_errors[n] for n in ("alpha", "beta")],
        np.sqrt(np.diag(np.linalg.inv(hessian)))[2:],
        rtol=1e-2,
    )


@pytest.mark.slow
def test_jump_parameters_are_recovered_within_their_errors():
    true = {"drift": 0.07, "vol": 0.15, "intensity": 12, "jump_mean": -0.02, "jump_vol": 0.04}
    model = jf.Merton(100, *list(true.values())[1:], rate=0.07)
    paths = jf.simulate(model, np.arange(5041) / 252, jf.MonteCarlo(0, 30, 1)).spot
    estimates = [calibration.estimate_jumps(path) for path in np.asarray(paths)]
    assert all(estimate.converged for estimate in estimates)
    for name, value in true.items():
        scores = [(e.parameters[name] - value) / e.standard_errors[name] for e in estimates]
        assert abs(np.mean(scores)) < 0.6, name
        assert 0.6 < np.std(scores) < 1.4, name


@pytest.mark.parametrize(
    ("prices", "method", "message"),
    [
        ([100, np.nan, 101, 102], "plain", "prices must be finite and above 0, got nan at index 1"),
        ([100] * 50, "garch", "never vary"),
        (PRICES[:20], "garch", "more than 30"),
        (PRICES, "egarch", "method must be one of"),
    ],
)
def test_a_history_that_cannot_serve_says_why(prices, method, message):
    with pytest.raises(ValueError, match=message):
        calibration.estimate_vol(prices, method)


def test_an_index_without_actions_telescopes():
    prices, shares = PRICES.reshape(100, 5), np.array([1, 5, 2, 9, 3])
    assert_allclose(chained_index(prices, shares), 100 * prices @ shares / (prices[0] @ shares))


@pytest.mark.parametrize(
    ("action", "after", "price", "reopens"),
    [
        ("split", 300, None, 4),
        ("capitalisation", 120, None, 10),
        ("conversion", 150, None, 12),
        ("restructuring", 80, None, 12),
        ("subscription", 150, 6, 10),
        ("spin_off", 100, 9, 9),
        ("new_series", 100, 11, 11),
    ],
)
def test_a_corporate_action_at_fair_value_leaves_the_index_alone(action, after, price, reopens):
    factor = adjustment_factor(action, 100, after, 12, price)
    index = chained_index([[12, 5], [reopens, 5]], [[100, 40], [after, 40]], [[1, 1], [factor, 1]])
    assert_allclose(index, 100)


def test_a_series_joins_an_index_without_moving_it():
    prices, shares = [[10, np.nan], [11, 50], [11, 55]], [[5, 0], [5, 0], [5, 1]]
    assert_allclose(chained_index(prices, shares), [100, 110, 110 * 110 / 105])
    with pytest.raises(
        ValueError, match=r"prices must be finite and above 0, got nan at index \(0, 1\)"
    ):
        chained_index(prices, [5, 1])


def test_liquidity_is_scored_on_a_log_scale_and_put_in_tiers():
    ladder = 2.0 ** np.arange(10)
    score, tier = liquidity_score(ladder, ladder**2, ladder[::-1])
    assert_allclose(score, 2 + 6 * np.arange(10) / 9)
    assert tier.tolist() == ["minimal"] * 3 + ["low"] * 3 + ["medium"] * 2 + ["high"] * 2
