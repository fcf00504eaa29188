"""Lattices and finite differences."""

import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose
from scipy import stats

import jaxfin as jf
from tests import references
from tests.references import TODAY, random_market

slow = pytest.mark.slow
MODEL = jf.BlackScholes(100, 0.25, 0.05, 0.02)
STRIKES = np.linspace(80, 125, 19)
CALLS = jf.European(STRIKES, 1, True)
HESTON = 100, 0.04, 1.5, 0.05, 0.5, -0.7, 0.04, 0.01


def order(contract, model, methods, exact=None):
    """How fast the error falls, as each method doubles the one before."""
    exact = jf.price(contract, model) if exact is None else exact
    errors = [np.abs(jf.price(contract, model, method) - exact).mean() for method in methods]
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


@slow
@pytest.mark.parametrize(
    ("contract", "method", "expected"),
    [
        (CALLS, lambda n: jf.Lattice(100 * n, "cox-ross-rubinstein"), 1),
        (CALLS, lambda n: jf.Lattice(100 * n + 1, "leisen-reimer"), 2),
        (CALLS, lambda n: jf.Lattice(200 * n), 2),
        (jf.Barrier(100, 1, True, STRIKES + 40, True, False), lambda n: jf.Lattice(200 * n), 1),
        (CALLS, lambda n: jf.PDE(100 * n + 1, 50 * n), 2),
        (jf.Digital(STRIKES, 1, True), lambda n: jf.PDE(100 * n + 1, 50 * n), 2),
        (
            jf.Barrier(100, 1, True, STRIKES + 40, True, False),
            lambda n: jf.PDE(100 * n + 1, 50 * n),
            2,
        ),
        (CALLS, lambda n: jf.PDE(1601, 25 * n, "implicit"), 1),
        (CALLS, lambda n: jf.PDE(3201, 20 * n), 2),
        (CALLS, lambda n: jf.PDE(100 * n + 1, 80 * n * n, "explicit"), 2),
        (jf.American(STRIKES, 1, False), lambda n: jf.Lattice(200 * n), 1),
    ],
)
def test_orders_of_convergence(contract, method, expected):
    assert_allclose(order(contract, MODEL, map(method, (1, 2, 4))), expected, atol=0.35)


@slow
def test_early_exercise_leaves_the_pde_better_than_the_first_order():
    methods = [jf.PDE(100 * n + 1, 50 * n) for n in (1, 2, 4)]
    assert order(jf.American(STRIKES, 1, False), MODEL, methods) > 1.5


@slow
def test_alternating_directions_converge_at_the_second_order():
    methods = [jf.PDE(60 * n + 1, 24 * n) for n in (1, 2, 4)]
    assert_allclose(order(CALLS[::6], jf.Heston(*HESTON), methods), 2, atol=0.35)


def test_binomial_trees_give_the_textbook_s_prices_and_hedge():
    call, model = jf.European(41, 0.25, True), jf.BlackScholes(42, 0.13, 0.11)
    assert_allclose(
        jf.price(call, model, jf.Lattice(100, "cox-ross-rubinstein")), 2.43518887, atol=6e-9
    )
    stock, tree = jf.BlackScholes(40, 0, 0.06), jf.Lattice(2, up=1.1, down=0.9)
    call = jf.European(41, 0.5, True)
    assert_allclose(jf.price(call, stock, tree), 2.37898731, atol=6e-9)
    shares, cash = jf.hedge(call, stock, tree)
    later = jf.price(
        call.replace(expiry=0.25), stock.replace(spot=[44, 36]), jf.Lattice(1, up=1.1, down=0.9)
    )
    assert_allclose(shares * np.array([44, 36]) + cash * np.exp(0.015), later, atol=1e-12)


@slow
def test_a_leisen_reimer_tree_matches_quantlib_s():
    engine = ql.BinomialVanillaEngine(references.process(100, 0.25, 0.05, 0.02), "lr", 101)
    theirs = [references.american(k, 365, False, engine).NPV() for k in STRIKES]
    assert_allclose(
        jf.price(jf.American(STRIKES, 1, False), MODEL, jf.Lattice(101, "leisen-reimer")),
        theirs,
        atol=1e-9,
    )


def test_unstable_or_impossible_steps_are_refused():
    with pytest.raises(
        ValueError, match="unstable with 100 steps on 401 points: it needs at least 1112"
    ):
        jf.PDE(steps=100, scheme="explicit")
    # A bank account that beats the up move leaves no chance between 0 and 1.
    assert np.isnan(jf.price(CALLS[0], MODEL.replace(rate=0.3), jf.Lattice(1, up=1.1, down=0.9)))
    with pytest.raises(ValueError, match="binomial tree needs a constant vol"):
        jf.price(CALLS, jf.Bachelier(100, 20), jf.Lattice(tree="leisen-reimer"))
    with pytest.raises(ValueError, match="tree must be one of"):
        jf.Lattice(tree="crr")


@slow
def test_the_explicit_scheme_gives_nan_where_a_model_needs_more_steps():
    model = jf.Heston(*HESTON)
    assert np.isnan(jf.price(CALLS[9], model, jf.PDE(41, 20, "explicit")))
    for method in (jf.PDE(121, 24_000, "explicit"), jf.PDE(steps=200, scheme="implicit")):
        assert_allclose(jf.price(CALLS[9], model, method), jf.price(CALLS[9], model), rtol=0.01)


@slow
@pytest.mark.parametrize(
    ("method", "error"), [(jf.PDE(), 0.01), (jf.Lattice(), 0.1)], ids=["pde", "lattice"]
)
def test_grids_match_the_closed_forms_over_a_wide_range(method, error):
    m = random_market(100)
    model = jf.BlackScholes(100, m.vol, m.rate, m.dividend)
    is_up, is_in = m.random.random((2, 100)) < 0.5
    level = 100 * np.exp(np.where(is_up, 1, -1) * m.random.uniform(0.001, 3, 100) * m.reach)
    terms = m.strike, m.t, m.is_call
    for contract in [
        jf.European(*terms),
        jf.Gap(*terms, level),
        jf.Power(*terms, 1.01),
        jf.American(*terms),
        jf.Barrier(*terms, level, is_up, is_in, 2),
    ]:
        assert_allclose(
            jf.price(contract, model, method), jf.price(contract, model), atol=error, rtol=0
        )


@slow
@pytest.mark.parametrize(
    "method", [jf.PDE(), jf.Lattice(), jf.MonteCarlo(0, 50_000, 4)], ids=lambda m: type(m).__name__
)
def test_lookbacks_and_any_payoff_match_their_closed_forms(method):
    for contract in [
        jf.Lookback([90, 115, 100], 1, [True, True, False], [100, 104, 93]),
        jf.FloatingLookback(1, [True, False], [100, 108]),
        jf.Payoff(lambda s: jnp.abs(s - 95) + 5 * (s > 110), 1),
    ]:
        exact, ours = (
            jf.greeks(contract, MODEL, m, names=["delta", "gamma", "vega"]) for m in (None, method)
        )
        for name in exact:
            bound = 3.5 * ours.standard_error[name] + 0.01 * abs(exact[name]).max()
            assert (abs(ours[name] - exact[name]) < bound).all(), (name, contract)


@slow
def test_discrete_barriers_match_repeated_quadrature():
    def exact(level):
        nodes, weights = np.polynomial.legendre.leggauss(400)
        half = (1 - np.log(level / 100)) / 2
        x, dt = 1 + half * (nodes - 1), 0.2 / 50
        moves = (
            stats.norm.pdf(x - np.append(x, 0)[:, None], 0.055 * dt, 0.3 * dt**0.5) * half * weights
        )
        values = np.maximum(100 * np.exp(x) - 100, 0)
        return np.exp(-0.02) * moves[-1] @ np.linalg.matrix_power(moves[:-1], 49) @ values

    model, times = jf.BlackScholes(100, 0.3, 0.1), np.arange(1, 51) / 250
    option = jf.DiscreteBarrier(100, 0.2, True, [85, 90, 95, 97, 99], False, False, times)
    true = np.array([exact(level) for level in option.barrier])
    assert_allclose(jf.price(option, model), true, atol=2e-3)
    assert_allclose(jf.price(option, model, jf.Lattice()), true, atol=2e-2)
    # The correction is good except within about one step's move of the barrier.
    corrected = jf.price(option, model, jf.Analytic())
    assert_allclose(corrected[:-1], true[:-1], atol=3e-3)
    assert_allclose(corrected[-1] / true[-1], 0.97, atol=0.01)
    with pytest.raises(ValueError, match="dates spread evenly"):
        jf.price(option.replace(times=times / 2), model, jf.Analytic())


@slow
def test_a_barrier_watched_twice_matches_the_bivariate_normal():
    times, levels = np.array([0.4, 1.0]), np.log([1.15, 1.15])
    law = stats.multivariate_normal(
        (0.03 - 0.25**2 / 2) * times, 0.25**2 * np.minimum.outer(times, times), abseps=1e-9
    )
    first = stats.norm.sf(levels[0], law.mean[0], 0.25 * 0.4**0.5)
    exact = first * np.exp(-0.02) + (1 - first - law.cdf(levels)) * np.exp(-0.05)
    option = jf.DiscreteBarrier(200, 1, True, 115, True, False, [0.4, 1.0, 1.0], rebate=1)
    grid = jf.greeks(option, MODEL)
    assert_allclose(grid.price, exact, atol=2e-5)
    for method in (jf.Lattice(), jf.MonteCarlo(0, 400_000, 5)):
        ours = jf.greeks(option, MODEL, method)
        for name in grid:
            assert abs(ours[name] - grid[name]) < 3 * ours.standard_error[name] + 5e-3 * abs(
                grid[name]
            ), name


@slow
def test_heston_by_alternating_directions_matches_fourier_and_quantlib():
    model, theirs = jf.Heston(*HESTON), references.heston_model(*HESTON)
    exact, ours = jf.greeks(CALLS[::6], model), jf.greeks(CALLS[::6], model, jf.PDE())
    for name in exact:
        assert abs(ours[name] - exact[name]).max() < 5e-3 * abs(exact[name]).max(), name
    put = references.american(105, 365, False, ql.FdHestonVanillaEngine(theirs, 400, 300, 80)).NPV()
    assert_allclose(jf.price(jf.American(105, 1, False), model), put, atol=4e-3)
    out = ql.BarrierOption(
        ql.Barrier.DownOut, 85, 0, references.vanilla(100, True), references.european(365)
    )
    barrier = jf.Barrier(100, 1, True, 85, False, False)
    assert_allclose(
        jf.price(barrier, model),
        references.value(out, ql.FdHestonBarrierEngine(theirs, 200, 400, 80)),
        atol=1e-2,
    )
    for contract in (barrier, jf.American(105, 1, False)):
        paths = jf.greeks(contract, model, jf.MonteCarlo(0, 200_000, 100), names=())
        assert abs(paths.price - jf.price(contract, model)) < 3 * paths.standard_error.price + 0.02


@slow
def test_heston_s_grid_holds_over_wide_parameters():
    random = np.random.default_rng(0)
    v0, theta = random.uniform(0.005, 0.3, (2, 30))
    kappa, sigma, rho = (
        random.uniform(0.1, 8, 30),
        random.uniform(0, 1.5, 30),
        random.uniform(-0.9, 0.5, 30),
    )
    t = 0.02 * 250 ** random.random(30)
    option = jf.European(100 * np.exp(random.uniform(-1.5, 1.5, 30) * np.sqrt(v0 * t)), t, False)
    model = jf.Heston(100, v0, kappa, theta, sigma, rho, 0.03)
    assert_allclose(jf.price(option, model, jf.PDE()), jf.price(option, model), atol=0.02, rtol=0)


@slow
def test_europeans_with_cash_dividends_match_quantlib_under_both_conventions():
    days, amounts = [100, 280, 500], [3.0, 4.0, 5.0]
    dividends, process = (
        ql.DividendVector([TODAY + d for d in days], amounts),
        references.process(100, 0.3, 0.05, 0.01),
    )
    terms = 100, 0.3, np.array(days) / 365, amounts, 0.05, 0.01
    escrowed = [
        references.option(k, 365, True, ql.AnalyticDividendEuropeanEngine(process, dividends)).NPV()
        for k in STRIKES
    ]
    assert_allclose(jf.price(CALLS, jf.EscrowedDividends(*terms)), escrowed, atol=1e-9)
    dropping = [
        references.option(
            k, 365, True, ql.FdBlackScholesVanillaEngine(process, dividends, 400, 2000)
        ).NPV()
        for k in STRIKES
    ]
    for model, theirs in [
        (jf.EscrowedDividends(*terms), escrowed),
        (jf.CashDividends(*terms), dropping),
    ]:
        grid = jf.greeks(CALLS, model, jf.PDE())
        assert_allclose(grid.price, theirs, atol=5e-4)
        paths = jf.greeks(CALLS[9], model, jf.MonteCarlo(0, 200_000, 4))
        for name in grid:
            assert abs(paths[name] - grid[name][9]) < 3 * paths.standard_error[name], name


class Cev(jf.EquityModel):
    spot: jf.Real
    scale: jf.Real
    rate: jf.Rate = 0.0
    dividend: jf.Rate = 0.0

    def diffusion(self, spot, t):
        return self.scale * jnp.sqrt(spot)


@pytest.mark.parametrize(
    "method", [jf.PDE(), pytest.param(jf.Lattice(), marks=slow)], ids=["pde", "lattice"]
)
def test_a_user_s_diffusion_gets_the_grids(method):
    assert_allclose(
        jf.price(jf.European(100, 1, True), Cev(100, 2, 0.05, 0.02), method), 9.23021394, atol=3e-4
    )
