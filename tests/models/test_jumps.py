"""Models with jumps, each against a price that uses no characteristic function."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxfin as jf
from tests import references
from tests.references import black

slow = pytest.mark.slow
TIMES = np.array([[7], [91], [365], [1825]]) / 365
STRIKES = 100 * np.exp(0.25 * np.sqrt(TIMES) * np.array([-3, -1, -0.1, 0, 0.4, 2.5]))
CALLS = jf.European(STRIKES, TIMES, True)
CARRY = {"rate": 0.04, "dividend": 0.01}
MERTON = jf.Merton(100, 0.15, 0.6, -0.12, 0.18, **CARRY)
KOU = jf.Kou(100, 0.16, 3, 0.3, 10, 5, **CARRY)
BATES = jf.Bates(100, 0.04, 1.5, 0.05, 0.6, -0.7, 0.4, -0.1, 0.15, **CARRY)


def agrees(model, call):
    """`call(forward, strike, t)` is not discounted. The bound is 1e-8 of the spot."""
    exact = np.exp(-0.04 * TIMES) * np.vectorize(call)(100 * np.exp(0.03 * TIMES), STRIKES, TIMES)
    assert_allclose(jf.price(CALLS, model), exact, rtol=0, atol=1e-6)


def over(law, value):
    """The mean of `value` under a law, by its quantiles, which tames a singular density."""
    edges = [0, 1e-12, 1e-8, 1e-4, 0.01, 0.1, 0.3, 0.5]
    return sum(
        integrate.quad(lambda p, f=f: value(f(p)), a, b, epsabs=1e-10, limit=200)[0]
        for f in (law.ppf, law.isf)
        for a, b in itertools.pairwise(edges)
    )


def merton(forward, strike, t, vol, intensity, mean, spread):
    n, growth = np.arange(80), mean + spread**2 / 2
    forwards = forward * np.exp(n * growth - intensity * t * np.expm1(growth))
    calls = np.vectorize(black)(forwards, strike, np.sqrt(vol**2 * t + n * spread**2), True)
    return stats.poisson.pmf(n, intensity * t) @ calls


def test_merton_matches_its_series_and_the_textbook():
    random = np.random.default_rng(0)
    for row in random.uniform([0.03, 0.05, -0.4, 0.05], [0.5, 5, 0.2, 0.4], (15, 4)):
        agrees(jf.Merton(100, *row, **CARRY), lambda *terms, row=row: merton(*terms, *row))
    means = np.log1p([0.01, 0.01, 0.01, 0.05, 0.1]) - 0.0005
    model = jf.Merton(42, 0.13, [0.1, 0.5, 1, 0.1, 0.1], means, 0.001**0.5, 0.11)
    expected = [2.4375646, 2.4464216, 2.4574860, 2.4408594, 2.4494758]
    assert_allclose(jf.price(jf.European(41, 0.25, True), model), expected, atol=6e-8)


@slow
def test_bates_matches_quantlib():
    random = np.random.default_rng(0)
    low, high = [0.01, 0.3, 0.01, 0.1, -0.9, 0.05, -0.3, 0.05], [0.2, 8, 0.2, 1.5, 0.3, 2, 0.1, 0.3]
    for row in random.uniform(low, high, (15, 8)):
        quote = ql.QuoteHandle(ql.SimpleQuote(100))
        process = ql.BatesProcess(references.flat(0.04), references.flat(0.01), quote, *row)
        engine = ql.BatesEngine(ql.BatesModel(process), 1e-12, 200_000)
        theirs = [
            [references.option(k, round(365 * t), True, engine).NPV() for k in ks]
            for ks, (t,) in zip(STRIKES, TIMES, strict=True)
        ]
        assert_allclose(jf.price(CALLS, jf.Bates(100, *row, **CARRY)), theirs, rtol=0, atol=1e-6)


def by_density(levy_density, vol=0.0):
    """Lewis's integral, with the exponent itself integrated from the density of jumps."""
    y, weights = np.polynomial.legendre.leggauss(1200)
    x = 12 * ((y + 1) / 2) ** 8
    weights = np.tile(48 * ((y + 1) / 2) ** 7 * weights, 2) * levy_density(x := np.append(x, -x))

    def exponent(u):
        z = 1j * u[:, None] * x
        return (
            np.where(abs(z) < 1e-4, z * z / 2 + z**3 / 6, np.exp(z) - 1 - z) @ weights
            - (vol * u) ** 2 / 2
        )

    u = np.arange(0, 60, 0.04)
    psi = exponent(u - 0.5j) - 1j * (u - 0.5j) * exponent(np.array([-1j]))

    def call(forward, strike, t):
        values = np.exp(t * psi + 1j * u * np.log(forward / strike)).real / (u * u + 0.25)
        return forward - np.sqrt(forward * strike) / np.pi * integrate.trapezoid(values, u)

    return call


@slow
@pytest.mark.parametrize(
    ("model", "density", "vol"),
    [
        (
            KOU,
            lambda x: np.where(x > 0, 9 * np.exp(-10 * abs(x)), 10.5 * np.exp(-5 * abs(x))),
            0.16,
        ),
        *[
            (
                jf.CGMY(100, c, 5, 9, y, **CARRY),
                lambda x, c=c, y=y: c * np.exp(-np.where(x > 0, 9, 5) * abs(x)) / abs(x) ** (1 + y),
                0,
            )
            for c, y in [(9, 0), (3, 0.4), (0.5, 1), (0.1, 1.5)]
        ],
    ],
)
def test_kou_and_cgmy_match_their_densities_of_jumps(model, density, vol):
    exact = np.exp(-0.04 * TIMES) * np.vectorize(by_density(density, vol))(
        100 * np.exp(0.03 * TIMES), STRIKES, TIMES
    )
    assert_allclose(jf.price(CALLS, model)[2:], exact[2:], rtol=0, atol=1e-6)


@slow
@pytest.mark.parametrize(("vol", "nu", "theta"), [(0.12, 0.2, -0.14), (0.3, 0.8, 0.1)])
def test_variance_gamma_matches_black_over_its_clock(vol, nu, theta):
    def call(forward, strike, t):
        start = forward * (1 - nu * (theta + vol**2 / 2)) ** (t / nu)
        return over(
            stats.gamma(t / nu, scale=nu),
            lambda g: black(start * np.exp((theta + vol**2 / 2) * g), strike, vol * g**0.5, True),
        )

    agrees(jf.VarianceGamma(100, vol, nu, theta, **CARRY), call)


@slow
def test_the_normal_inverse_gaussian_matches_its_density():
    alpha, beta, delta = 9.0, -4.0, 0.4

    def call(forward, strike, t):
        start = forward * np.exp(
            -delta * t * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + 1) ** 2))
        )

        def density(x):
            root = np.hypot(delta * t, x)
            return (
                alpha
                * delta
                * t
                / np.pi
                / root
                * special.k1e(alpha * root)
                * np.exp(delta * t * np.sqrt(65) + beta * x - alpha * root)
            )

        low = np.log(strike / start)
        return integrate.quad(
            lambda x: (start * np.exp(x) - strike) * density(x),
            low,
            8,
            points=[max(low, 0) + 1e-9],
            epsabs=1e-11,
            limit=200,
        )[0]

    agrees(jf.NormalInverseGaussian(100, alpha, beta, delta, **CARRY), call)


@slow
@pytest.mark.parametrize("size", [-0.08, 0.06])
def test_one_sided_processes_match_their_laws(size):
    def priced(law, tilted, compensator):
        def call(forward, strike, t):
            level = (np.log(strike / forward) + compensator * t) / size
            side = "sf" if size > 0 else "cdf"
            return forward * getattr(tilted(t), side)(level) - strike * getattr(law(t), side)(level)

        return call

    root = np.sqrt(1 - 2 * size)
    agrees(
        jf.GammaProcess(100, 8, size, **CARRY),
        priced(
            lambda t: stats.gamma(8 * t),
            lambda t: stats.gamma(8 * t, scale=1 / (1 - size)),
            -8 * np.log1p(-size),
        ),
    )
    agrees(
        jf.InverseGaussianProcess(100, 8, size, **CARRY),
        priced(
            *(
                lambda t, r=r: stats.invgauss(1 / (8 * t * r), scale=(8 * t) ** 2)
                for r in (1, root)
            ),
            8 * (1 - root),
        ),
    )
    agrees(
        jf.PoissonProcess(100, 8, size, **CARRY),
        priced(
            lambda t: stats.poisson(8 * t),
            lambda t: stats.poisson(8 * t * np.exp(size)),
            8 * np.expm1(size),
        ),
    )


@slow
def test_greeks_and_digitals_of_a_law_with_a_spike_match_its_density():
    # Over a week the gamma process's characteristic function hardly decays at all.
    t, strikes = 7 / 365, np.array([85, 95, 99.5, 103])
    model, law = jf.GammaProcess(100, 8, -0.08), stats.gamma(8 * t, scale=0.08)
    fall = np.log(100 / strikes) + 8 * t * np.log(1.08)
    assert_allclose(jf.price(jf.Digital(strikes, t, True), model), law.cdf(fall), atol=1e-8)
    gamma = jf.greeks(jf.European(strikes, t, True), model, names="gamma").gamma
    assert_allclose(gamma, law.pdf(fall) * strikes / 100**2, atol=1e-6)


@slow
@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (MERTON.replace(intensity=0), jf.BlackScholes(100, 0.15, **CARRY)),
        (KOU.replace(intensity=0), jf.BlackScholes(100, 0.16, **CARRY)),
        (BATES.replace(intensity=0), jf.Heston(100, 0.04, 1.5, 0.05, 0.6, -0.7, **CARRY)),
        (jf.Bates(100, 0.15**2, 1, 0.15**2, 0, 0, 0.6, -0.12, 0.18, **CARRY), MERTON),
        (jf.VarianceGamma(100, 0.2, 0, -0.3, **CARRY), jf.BlackScholes(100, 0.2, **CARRY)),
        (jf.NormalInverseGaussian(100, 1e6, 0, 4e4, **CARRY), jf.BlackScholes(100, 0.2, **CARRY)),
        (jf.CGMY(100, 4, 5, 10, 0, **CARRY), jf.VarianceGamma(100, 0.4, 0.25, -0.4, **CARRY)),
        (
            jf.HestonBonds(100, 0.04, 1.5, 0.05, 0.6, -0.7, 0.5, **CARRY),
            jf.Heston(100, 0.04, 1.5, 0.05, 0.6, -0.7, **CARRY).with_premium(0.5),
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_each_reduces_to_its_limit(model, limit):
    assert_allclose(jf.price(CALLS, model), jf.price(CALLS, limit), rtol=0, atol=1e-8)


@slow
def test_heston_with_bonds_matches_a_simulation_of_all_four_prices():
    model = jf.HestonBonds(
        100, 0.04, 1.5, 0.05, 0.3, -0.5, -0.3, 0.6, 0.3, 0.4, -0.2, 0.2, 0.1, 0.4
    )
    matrix = [[1, 0.2, 0.1, -0.5], [0.2, 1, 0.4, 0.3], [0.1, 0.4, 1, -0.2], [-0.5, 0.3, -0.2, 1]]
    random, root, loadings = (
        np.random.default_rng(0),
        np.linalg.cholesky(matrix),
        np.array([[1], [0.6], [0.4]]),
    )
    logs, v, dt = np.zeros((3, 200_000)), np.full(200_000, 0.04), 0.01
    for _ in range(100):  # Each price is measured in its own currency's bank account.
        noise = np.sqrt(np.maximum(v, 0) * dt) * (root @ random.standard_normal((4, len(v))))
        logs += (
            loadings * noise[:3]
            - (loadings**2 / 2 + np.array([[0], [0], [0.4 * 0.1]])) * np.maximum(v, 0) * dt
        )
        v += (1.5 * 0.05 - 1.2 * np.maximum(v, 0)) * dt + 0.3 * noise[3]
    asset, bond = 100 * np.exp(logs[0] + logs[2]), np.exp(logs[1])
    for contract, payoffs in [
        (jf.European(105, 1, True), np.maximum(asset - 105 * bond, 0)),
        (jf.Future(0, 1), asset / bond),
    ]:
        assert abs(jf.price(contract, model) - payoffs.mean()) < 3 * payoffs.std() / len(v) ** 0.5


@slow
@pytest.mark.parametrize("model", [MERTON, KOU, BATES], ids=lambda model: type(model).__name__)
def test_simulated_jumps_match_fourier_in_price_and_greeks(model):
    option = jf.European([80, 105], 1, False)
    exact, ours = jf.greeks(option, model), jf.greeks(option, model, jf.MonteCarlo(1, 200_000, 20))
    for name in exact:
        assert (abs(ours[name] - exact[name]) < 3.5 * ours.standard_error[name]).all(), name


@slow
def test_path_dependent_options_price_under_jumps_and_see_their_intensity():
    method, times = jf.MonteCarlo(0, 400_000, 1), np.arange(1, 5) / 4

    # The log of a geometric average of a Levy process has a characteristic function too.
    class Averaged(jf.EquityModel):
        spot: jf.Real
        inner: jf.Merton
        rate: jf.Rate = 0.0
        dividend: jf.Rate = 0.0

        def characteristic_function(self, u, t):
            def raw(u):
                return jnp.prod(
                    jnp.stack([self.inner.characteristic_function(u * w, 0.25) for w in times]), 0
                )

            return raw(u) / raw(jnp.array(-1j)) ** (1j * u)

    def exact(intensity):
        inner = MERTON.replace(intensity=intensity)
        mean = (
            100
            * np.exp(0.03 * times.mean())
            * jnp.prod(inner.characteristic_function(-1j * times, 0.25)).real
        )
        return np.exp(-0.04) * jf.price(jf.European(100, 1, True), Averaged(mean, inner))

    asian = jf.GeometricAsian(100, 1, True, jf.DiscreteAverage(times))
    ours = jax.value_and_grad(lambda x: jf.price(asian, MERTON.replace(intensity=x), method))(0.6)
    assert_allclose(ours, [exact(0.6), (exact(0.601) - exact(0.599)) / 0.002], rtol=0.02)
    out = jf.Barrier(100, 1, True, 85, False, False)
    calm = jf.greeks(out, MERTON.replace(intensity=1e-9), jf.MonteCarlo(), names=())
    assert (
        abs(calm.price - jf.price(out, jf.BlackScholes(100, 0.15, **CARRY)))
        < 3 * calm.standard_error.price
    )


@slow
def test_the_hedge_under_jumps_has_the_least_variance():
    def call(spot):
        return np.exp(-0.02) * merton(spot * np.exp(0.015), 100, 0.5, 0.15, 0.6, -0.12, 0.18)

    z, chances = np.polynomial.hermite_e.hermegauss(60)
    returns, delta = np.expm1(-0.12 + 0.18 * z), (call(100.01) - call(99.99)) / 0.02
    jumps = np.array([call(100 * (1 + r)) - call(100) for r in returns])

    def variance(shares):
        return (15 * (delta - shares)) ** 2 + 0.6 * np.average(
            (jumps - 100 * shares * returns) ** 2, weights=chances
        )

    a, b, _ = np.polyfit([0, 0.5, 1], [variance(x) for x in (0, 0.5, 1)], 2)
    shares = jf.hedge(jf.European(100, 0.5, True), MERTON.replace(intensity=[0.6, 0])).shares
    assert_allclose(
        shares,
        [
            -b / (2 * a),
            jf.greeks(jf.European(100, 0.5, True), jf.BlackScholes(100, 0.15, **CARRY)).delta,
        ],
        atol=1e-6,
    )
