"""State prices, arbitrage, and Markov valuation, with the examples of Duffie and Garman."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from jaxfin.equilibrium import MarkovEconomy, price_bounds, state_prices

STATIONARY = MarkovEconomy([[1 / 2, 1 / 6], [1 / 3, 1 / 3]])
DATED = np.array([[[0.4, 0.4], [0.2, 0.5]], [[0.5, 0.5], [0.3, 0.5]]])
CHANCES, MARGINAL, FRUIT = np.array([[0.5, 0.5], [0.4, 0.6]]), np.array([4, 9]) ** -0.5, [4, 3]
markets = given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 12), st.integers(1, 12))


def random_market(seed, today, later, assets):
    """Some state prices are 0, and the assets' sizes span eight orders of magnitude."""
    rng = np.random.default_rng(seed)
    operator = rng.random((today, later)) * (rng.random((today, later)) < 0.7)
    payoffs = rng.normal(1, 1, (later, assets)) * 10 ** rng.uniform(-3, 5, assets)
    return rng, operator, operator @ payoffs, payoffs


@markets
def test_a_market_from_an_operator_is_free_of_arbitrage_and_repriced(seed, today, later, assets):
    _, operator, prices, payoffs = random_market(seed, today, later, assets)
    found, sizes = state_prices(prices, payoffs), np.abs(payoffs).max(0)
    assert (found.arbitrage_free, found.arbitrage, found.complete) == (True, None, assets >= later)
    assert found.operator.min() >= 0
    assert_allclose(found.operator @ payoffs / sizes, prices / sizes, atol=1e-9)
    if found.complete:
        assert_allclose(found.operator, operator, atol=1e-9)


@markets
def test_a_planted_arbitrage_is_found_in_its_state_and_really_is_one(seed, today, later, assets):
    rng, operator, prices, payoffs = random_market(seed, today, later, assets)
    # A new asset pays at least what a portfolio does, and in one state it costs less.
    mix, state = rng.normal(size=assets) / np.abs(payoffs).max(0), rng.integers(today)
    new = payoffs @ mix + rng.random(later) * rng.integers(2)
    quote = operator @ new
    quote[state] = prices[state] @ mix - 10 ** rng.uniform(-6, 0)
    prices, payoffs = np.column_stack([prices, quote]), np.column_stack([payoffs, new])
    found = state_prices(prices, payoffs)
    assert (found.arbitrage_free, found.operator, found.arbitrage.state) == (False, None, state)
    portfolio = found.arbitrage.portfolio
    size = (np.abs(payoffs) @ np.abs(portfolio)).max()
    assert (payoffs @ portfolio).min() > -1e-12 * size
    assert prices[state] @ portfolio < -1e-9 * size


def test_impatience_and_strictness_find_more():
    assert state_prices([1.2, 1.2], 2 * np.eye(2)).arbitrage_free
    stored = state_prices([1.2, 1.2], 2 * np.eye(2), impatient=True).arbitrage.portfolio
    assert 1.2 * stored.sum() - 2 * stored.min() < 0  # It gains even after cash is put aside.

    prices, payoffs = np.array([1, 80]), np.array([[1, 80], [1, 100], [1, 130]])
    assert state_prices(prices, payoffs).arbitrage_free
    free = state_prices(prices, payoffs, strict=True).arbitrage.portfolio
    assert_allclose([prices @ free, *payoffs @ free], [0, 0, 0.25, 0.625], atol=1e-12)
    assert state_prices([1, 100], payoffs, strict=True, impatient=True).operator.min() > 0.1


def test_the_operator_of_a_complete_market_is_differentiable():
    payoffs = np.array([[1.0, 80], [1, 120]])

    def operator(prices):
        return state_prices(prices, payoffs).operator

    assert_allclose(jax.jacrev(operator)(jnp.array([0.9, 95])), np.linalg.inv(payoffs).T)
    rows = jax.jit(operator)(jnp.array([[0.9, 95], [0.9, 60]]))
    assert_allclose(rows, [[0.325, 0.575], [np.nan, np.nan]])


@markets
def test_the_hedges_prove_the_bounds(seed, today, later, assets):
    rng, operator, _, payoffs = random_market(seed, today, later, assets)
    payoffs[:, 0] = 1
    prices, claim = operator @ payoffs, 100 * rng.normal(size=later)
    low, high, under, over = price_bounds(prices, payoffs, claim)
    assert (low - 1e-6 <= operator @ claim).all()
    assert (operator @ claim <= high + 1e-6).all()
    assert_allclose([(under * prices).sum(1), (over * prices).sum(1)], [low, high], atol=1e-6)
    assert (under @ payoffs.T - claim).max() < 1e-6 > (claim - over @ payoffs.T).max()
    sizes = np.abs(payoffs).max(0)
    best = optimize.linprog(prices[0] / sizes, -payoffs / sizes, -claim, bounds=(None, None))
    assert_allclose(high[0], best.fun, atol=1e-5)


def test_a_claim_that_no_portfolio_covers_has_no_upper_bound():
    low, high, _, hedge = price_bounds([1], [[2], [0]], [0, 1])
    assert (low, high, np.isnan(hedge).all()) == (0, np.inf, True)


def test_two_dates_are_valued_and_their_operators_recovered():
    economy, dividends = MarkovEconomy(DATED), np.array([[200, 90], [0, 100]])
    assert_allclose(economy.over(2), [[0.32, 0.4], [0.25, 0.35]])
    assert_allclose(1 / economy.zero_bond(2)[0] - 1, 7 / 18)
    assert_allclose(economy.value(dividends + np.array([[0], [200]])), [300, 240])
    assert_allclose(MarkovEconomy(DATED[1:]).value(dividends[1:] + 200), [250, 210])

    stock = np.array([[300, 240], [250, 210], [200, 200]])
    bills = DATED.sum(-1)
    prices = np.stack([stock[:-1], bills], -1)
    payoffs = np.stack([stock[1:] + dividends, np.ones((2, 2))], -1)
    assert_allclose(state_prices(prices, payoffs).operator, DATED)
    prices[1, 0, 0] = 301
    assert state_prices(prices, payoffs).arbitrage.state == (1, 0)


@pytest.mark.parametrize("n", [0, 1, 3])
def test_powers_and_their_sums_follow_the_expansion(n):
    fast, slow = (1 / 6) ** n, (2 / 3) ** n
    paid = STATIONARY.over(n) @ np.array([-3, 9])
    assert_allclose(paid, slow + fast * np.array([-4, 8]), rtol=0, atol=1e-14)
    with_today = np.array([72, 126]) / 5 + fast / 6 * np.array([18, -36]) / 5 - slow * 12
    assert_allclose(STATIONARY.annuity([3, 12], n) + np.array([3, 12]), with_today)


def test_the_expansion_and_the_perpetuity_of_the_stationary_example():
    roots, terms = STATIONARY.expansion()
    assert_allclose(roots, [2 / 3, 1 / 6])
    assert_allclose(terms @ [-3, 9], [[1, 1], [-4, 8]])
    assert_allclose(STATIONARY.transform(0.7), np.tensordot(1 / (1 - 0.7 * roots), terms, 1))
    assert_allclose(STATIONARY.annuity([3, 12], 2) + np.array([3, 12]), [109 / 12, 119 / 6])
    assert_allclose(STATIONARY.perpetuity([1, 2]), [13 / 5, 14 / 5])
    misprinted = MarkovEconomy([[1 / 3, 1 / 6], [1 / 3, 1 / 3]])
    assert_allclose(misprinted.perpetuity([1, 2]), [11 / 7, 16 / 7])


def test_the_lucas_tree():
    tree = MarkovEconomy.lucas(CHANCES, MARGINAL, 0.5)
    assert_allclose(tree.perpetuity(FRUIT), [56 / 19, 81 / 19])
    lives = [tree.annuity(FRUIT, n) for n in range(4)]
    assert_allclose(lives, [[0, 0], [1.5, 2.1], [2.225, 3.18], [2.58625, 3.7215]])
    assert_allclose(tree.expansion().roots[0], 0.5)
    assert_allclose(MarkovEconomy(CHANCES).transform(0.5), np.array([[252, 90], [72, 270]]) / 171)

    def riskless(discount):
        return MarkovEconomy.lucas(CHANCES, [1, 1], discount).perpetuity([1, 1])[0]

    assert_allclose(jax.jit(jax.grad(riskless))(0.9), 100)
    assert np.isnan(jax.jit(riskless)(1.1))


def test_a_price_is_the_plain_mean_of_the_dividends_along_the_chain():
    chain, rng = np.asarray(STATIONARY.chain()), np.random.default_rng(0)
    states, total = np.ones(200_000, int), 0
    for _ in range(50):
        states = (rng.random(len(states))[:, None] > chain.cumsum(1)[states]).sum(1)
        total += np.array([0, 1, 2])[states]
    assert abs(total.mean() - 13 / 5) < 3 * total.std() / len(total) ** 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: state_prices([[1, 2]], [[1, 2, 3]]), r"got shapes \(1, 2\) and \(1, 3\)"),
        (lambda: state_prices([[1, np.nan]], [[1, 2]]), r"prices must be finite.*\(0, 1\)"),
        (lambda: jax.jit(lambda p: state_prices(p, [[1], [2]]))(np.ones(1)), "not unique"),
        (lambda: price_bounds([1, 1], [[1, 2]], [1]), "the market has an Arbitrage"),
        (lambda: MarkovEconomy([[0.5, -0.1], [0, 1]]), "operator must be at least 0"),
        (lambda: MarkovEconomy(CHANCES).perpetuity([1, 1]), "spectral radius"),
        (lambda: MarkovEconomy(CHANCES).transform(1), "inverse of an eigenvalue"),
        (lambda: MarkovEconomy.lucas(CHANCES, [1, 0.25], 0.95).chain(), "at most 1.*2.09"),
        (lambda: MarkovEconomy([[0.5, 0.2], [0, 0.5]]).expansion(), "not diagonalisable"),
        (lambda: MarkovEconomy(DATED).zero_bond(3), "covers 2 periods"),
        (lambda: MarkovEconomy(DATED).perpetuity([1, 1]), "one operator for all dates"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
