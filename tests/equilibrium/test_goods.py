"""Derivatives on consumption goods."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxfin as jf
from jaxfin.equilibrium import ProportionalRisk, SampledEconomy, TwoGoods

GOODS = TwoGoods(1.0, [0.06, 0.04], [0.15, 0.25], 0.3, [0.002, -0.001], [0.03, 0.02], 0.2)
CALL = jf.European(1.0, 5.0, True)


def close(estimate, exact):
    assert (np.abs(estimate.value - exact) < 3.5 * estimate.standard_error).all()
    assert (estimate.standard_error < 0.005).all()


def test_the_closed_forms_give_the_reference_values():
    found = [*GOODS.bonds(5), GOODS.forward(5), GOODS.futures(5), GOODS.price(CALL)]
    assert_allclose(found, [0.82386384, 1.14263081, 1.38691705, 1.43273232, 0.42263767], atol=6e-9)
    assert_allclose(GOODS.price(jf.Forward(1.2, 5.0)), found[1] - 1.2 * found[0])


@pytest.mark.slow
def test_marginal_utility_along_simulated_paths_gives_the_closed_forms():
    rng, dt, paths = np.random.default_rng(0), 0.1, 200_000
    productivity, logs, interest = np.array([0.06, 0.04]), 0, 0
    for _ in range(50):
        z, w = (
            rng.multivariate_normal([0, 0], [[dt, r * dt], [r * dt, dt]], paths) for r in (0.3, 0.2)
        )
        move = GOODS.drift * dt + GOODS.sigma * w
        mean, productivity = productivity + move / 2, productivity + move
        logs += (mean - 0.03 - GOODS.vol**2 / 2) * dt + GOODS.vol * z
        interest += (mean[:, 0] - 0.15**2) * dt
    stepped = SampledEconomy([3, 3], 3 * np.exp(logs), 5, 0.03, np.exp(interest))
    options = jf.European([0.8, 1, 1.5], 5.0, [[True], [False]])
    for economy in (stepped, GOODS.sample(5, jf.MonteCarlo(0, paths))):
        assert_allclose(economy.spot, 1)
        close(economy.bonds(), GOODS.bonds(5))
        close(economy.forward(), GOODS.forward(5))
        close(economy.futures(), GOODS.futures(5))
        close(economy.price(options), GOODS.price(options))
        close(economy.price(jf.Forward(1.2, 5.0)), GOODS.price(jf.Forward(1.2, 5.0)))


@pytest.mark.slow
def test_a_digitals_derivatives_survive_the_sampling():
    digital = jf.Digital(1.3, 5.0, True)
    exact = jax.grad(lambda goods: goods.price(digital))(jax.tree.map(jnp.asarray, GOODS))
    sampled = jax.jit(jax.grad(lambda goods: goods.sample(5).price(digital).value))(GOODS)
    assert_allclose(
        [sampled.spot, *sampled.productivity], [exact.spot, *exact.productivity], atol=0.06
    )
    assert_allclose(sampled.spot, exact.spot, rtol=0.02)


@pytest.mark.slow
def test_any_utility_prices_and_a_sure_economy_follows_ramseys_rule():
    later = np.exp([[0.04, 0.1]] * 2) * [4, 1]
    economy = SampledEconomy([4, 1], later, 2, 0.03, utility=lambda c: -(c**-2).sum())
    assert_allclose(economy.spot, 64)
    assert_allclose(economy.bonds().value, np.exp([-0.06 - 0.12, -0.06 - 0.3]) * [1, 64])


@pytest.mark.slow
def test_with_sure_productivity_it_is_garman_and_kohlhagen_over_a_batch():
    goods, strikes = TwoGoods([[1.0], [2.0]], [0.06, 0.04], [0.2, 0.1], rho=0.5), [1, 1.5, 2]
    call = jf.European(strikes, [0, 1, 2], True)
    same = jf.BlackScholes([[1.0], [2.0]], 0.03**0.5, 0.02, 0.03)
    assert_allclose(goods.price(call), jf.price(call, same), atol=1e-15)
    assert_allclose(goods.futures([0, 1, 2]), same.forward(np.arange(3.0)))


@pytest.mark.parametrize(("drift", "sigma"), [(0.002, 0.03), (-0.01, 0.15), (0.01, 0.0)])
def test_the_bond_with_proportional_risk_solves_its_riccati_equations(drift, sigma):
    def slopes(t, terms):
        a, b, _ = terms
        return [
            1 + 2 * sigma**2 * a**2,
            -1 + 2 * a * (drift + sigma**2 * b),
            drift * b + sigma**2 * (a + b**2 / 2),
        ]

    terms = integrate.solve_ivp(slopes, (0, 5), [0, 0, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    found = ProportionalRisk(0.06, drift, sigma).bond(5)
    assert_allclose(found, np.exp(np.polyval(terms, 0.06)), rtol=1e-9)


def test_that_bond_has_the_reference_value_and_then_explodes():
    good = ProportionalRisk(0.06, 0.002, 0.03)
    assert_allclose([good.bond(5), good.bond(37.1)], [0.75719925, np.inf], atol=6e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TwoGoods(1, [0.06], [0.1, 0.2]), "productivity must have an entry for each good"),
        (lambda: GOODS.forward(-1), "t must be finite and at least 0"),
        (lambda: GOODS.price(jf.American(1, 1, True)), "got American"),
        (
            lambda: SampledEconomy([1, 1], [[1, 1], [1, 0]], 1, 0),
            r"later must be above 0.*\(1, 1\)",
        ),
        (lambda: SampledEconomy([1, 1], np.ones((2, 2)), 1, 0).price(CALL), "horizon, got 5"),
        (lambda: SampledEconomy([1, 1], np.ones((2, 2)), 1, 0).futures(), "give bank"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
