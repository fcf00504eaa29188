import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfin as jf
from tests import references


def out_of_the_money(n, low, high, reach):
    random = np.random.default_rng(n)
    stdev = np.append(np.exp(random.uniform(np.log(low), np.log(high), n - 200)), [low, high] * 100)
    depth = np.where(
        random.random(n) < 0.5, random.uniform(0, reach, n), np.exp(random.uniform(-14, 1, n))
    )
    strike = 100 * np.exp(random.choice([-1, 0, 1], n, p=[0.49, 0.02, 0.49]) * depth * stdev)
    return jf.European(strike, 4.0, strike > 100), stdev / 2


@mp.workdps(60)
def test_it_inverts_exact_prices_to_1e_12():
    option, vol = out_of_the_money(3000, 0.01, 5, 24)
    rows = zip(option.strike, vol, option.is_call, strict=True)
    prices = np.array(
        [float(references.black_scholes(100, k, 4, v, 0, 0, side)) for k, v, side in rows]
    )
    assert prices.min() < 1e-110
    assert_allclose(jf.implied_vol(option, prices, spot=100), vol, rtol=1e-12)


def test_it_converges_far_outside_the_usual_range():
    option, vol = out_of_the_money(200_000, 1e-7, 10, 30)
    assert_allclose(
        jf.implied_vol(option, jf.price(option, jf.BlackScholes(100, vol)), spot=100),
        vol,
        rtol=1e-7,
    )


def test_it_takes_options_in_the_money_and_curves():
    option, curve = (
        jf.European([[70], [130]], [0.5, 3], [[True], [False]]),
        jf.NelsonSiegel(0.04, -0.02, 0, 1),
    )
    prices = jf.price(option, jf.BlackScholes(100, 0.3, curve, 0.02))
    assert_allclose(
        jf.implied_vol(option, prices, spot=100, rate=curve, dividend=0.02), 0.3, rtol=1e-11
    )


def test_a_price_without_a_vol_is_nan_with_its_reason_and_leaves_the_rest():
    option = jf.European(2600, [133 / 252] * 4 + [0], True)
    arguments = option, [1529.75, 1600, 4200, np.nan, 1600]
    vols = jf.implied_vol(*arguments, spot=4127.83, rate=0.01)
    assert np.isnan(vols).tolist() == [True, False, True, True, True]
    assert jf.implied_vol_reason(*arguments, spot=4127.83, rate=0.01).tolist() == [
        "too low",
        "ok",
        "too high",
        "no price",
        "expired",
    ]
    assert_allclose(jf.price(option[1], jf.BlackScholes(4127.83, vols[1], 0.01)), 1600)


def test_a_price_at_intrinsic_value_has_vol_zero():
    assert jf.implied_vol(
        jf.European([500, 3000], 93 / 360, True), [1576.65, 0], spot=2076.65
    ).tolist() == [0, 0]


@pytest.mark.slow
def test_derivatives_undo_those_of_the_price_to_second_order():
    def round_trip(x):
        vol, spot, strike, expiry, rate = x
        option = jf.European(strike, expiry, True)
        return jf.implied_vol(
            option, jf.price(option, jf.BlackScholes(spot, vol, rate)), spot=spot, rate=rate
        )

    for x in jnp.array([[0.3, 100, 120, 2, 0.03], [0.3, 100, 100, 2, 0.0]]):
        assert_allclose(jax.jit(jax.grad(round_trip))(x), [1, 0, 0, 0, 0], atol=1e-12)
        assert_allclose(jax.jit(jax.hessian(round_trip))(x), 0, atol=1e-11)
        assert_allclose(jax.jit(jax.jacrev(jax.grad(round_trip)))(x), 0, atol=1e-11)


def test_rows_without_a_vol_leave_a_shared_gradient_alone():
    def total(spot, prices):
        return jnp.nansum(jf.implied_vol(jf.European(110, 1, True), prices, spot=spot))

    assert_allclose(
        jax.grad(total)(100.0, jnp.array([5, -1, jnp.nan, 500, 0])), jax.grad(total)(100.0, 5.0)
    )


def test_a_batch_in_several_blocks_gives_each_row_its_vol_slope_and_reason():
    option = jf.European(np.linspace(70, 140, 70_001), [[0.5], [2.0]], True)
    vols = np.linspace(0.15, 0.6, 70_001)
    risk = jf.greeks(option, jf.BlackScholes(100, vols, [[0.01], [0.03]]), names=("price", "vega"))
    quotes, market = risk.price.at[1, -1].set(200), {"spot": 100, "rate": [[0.01], [0.03]]}
    found, pull_back = jax.vjp(lambda x: jf.implied_vol(option, x, **market), quotes)
    sound = jf.implied_vol_reason(option, quotes, **market) == "ok"
    assert np.argwhere(~sound).tolist() == [[1, 70_000]]
    assert_allclose(found, np.where(sound, vols, np.nan), rtol=1e-9)
    assert_allclose(pull_back(np.ones(found.shape))[0], sound / risk.vega, rtol=1e-7)
