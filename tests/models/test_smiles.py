"""Elastic, Bayesian and random vols, and SABR."""

import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import calibration
import jaxfin as jf
from jaxfin.numerics.marcum import marcum
from tests.references import black, random_market, rows, side

slow = pytest.mark.slow
CALL, SMALL = jf.European(100, 1, True), jf.European(41, 0.25, True)


def test_the_noncentral_chi_square_matches_scipy():
    random = np.random.default_rng(0)
    order, mean = 10 ** random.uniform(-1.5, 3, 3000), 10 ** random.uniform(-4, 5, 3000)
    level = (order + mean) * np.exp(
        random.uniform(-5, 4, 3000) * np.minimum((order + mean) ** -0.5, 1.5)
    )
    law = stats.ncx2(2 * order, 2 * mean)
    ours = jax.jit(marcum)(order, level, mean, level - mean)
    assert_allclose(ours, [law.cdf(2 * level), law.sf(2 * level)], rtol=1e-8, atol=1e-10)


def cev(spot, vol, beta, rate, dividend, strike, t, is_call):
    """Schroder's formula, for a vol that is quoted at a level of 100."""
    eta, carry = 2 * (1 - beta), (rate - dividend) * t
    k = 2 / (vol**2 * 100**eta * eta**2 * t * special.exprel(eta * carry))
    x, y = k * spot**eta * np.exp(eta * carry), k * strike**eta
    asset, cash = spot * np.exp(-dividend * t), strike * np.exp(-rate * t)
    call = asset * stats.ncx2.sf(2 * y, 2 + 2 / eta, 2 * x) - cash * stats.ncx2.cdf(
        2 * x, 2 / eta, 2 * y
    )
    return call if is_call else call - asset + cash


def test_cev_matches_scipy_s_noncentral_chi_square_and_the_textbook():
    m = random_market(300)
    beta = m.random.uniform(-3, 0.95, 300)
    theirs = [
        cev(100, r.vol, r.beta, r.rate, r.dividend, r.strike, r.t, r.is_call)
        for r in rows(m, beta=beta)
    ]
    ours = jf.price(
        jf.European(m.strike, m.t, m.is_call), jf.CEV(100, m.vol, beta, m.rate, m.dividend)
    )
    assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    model = jf.CEV(100, 0.2, [0, 0.5, 2 / 3, 1], 0.05, 0.02)
    assert_allclose(
        jf.price(CALL, model), [9.23996936, 9.23021394, 9.22842887, 9.22700551], atol=6e-9
    )


@slow
@pytest.mark.parametrize("beta", [-1, 0.5, 0.97, 0.9995])
def test_cev_is_differentiable_in_its_elasticity_and_the_rest(beta):
    def exact(x):
        return cev(x[0], x[1], x[2], 0.05, 0.02, 120, 2, True)

    def ours(x):
        return jf.price(jf.European(120, 2, True), jf.CEV(*x, 0.05, 0.02, level=100))

    x, steps = np.array([100, 0.3, beta]), np.diag([0.05, 1e-3, 0.01])
    # Near 1 the reference is extrapolated from where its own arguments are moderate.
    shifts = np.arange(-3, 4) - 5 * (beta > 0.9) * np.array([[0], [0], [1]])
    fits = [
        np.polyfit(n * h.sum(), [exact(x + i * h) for i in n], 5) if beta < 0.99 or h[2] else None
        for n, h in zip(shifts, steps, strict=True)
    ]
    gradient, hessian = jax.grad(ours)(x), jax.hessian(ours)(x)
    for i, fit in enumerate(fits):
        if fit is not None:
            assert_allclose(gradient[i], fit[-2], rtol=1e-5)
            assert_allclose(hessian[i, i], 2 * fit[-3], rtol=5e-3)


@slow
def test_cev_s_formula_matches_its_pde_on_a_curve():
    model, option = (
        jf.CEV(100, 0.3, 0.2, jf.NelsonSiegel(0.05, -0.04, 0, 1)),
        jf.European([70, 100, 130], 2, False),
    )
    exact, grid = jf.greeks(option, model), jf.greeks(option, model, jf.PDE())
    for name in exact:
        assert_allclose(grid[name], exact[name], rtol=2e-3, err_msg=name)


def test_the_square_root_with_dividends_matches_its_density():
    model = jf.SquareRoot(100, 2, [0, 3], 0.05, 0.02)
    assert_allclose(jf.price(CALL, model), [9.23021394, 7.69534641], atol=6e-9)

    def exact(strike, t, vol, flow):
        k, order = 0.06 / (vol**2 * np.expm1(0.03 * t)), 1 + 2 * flow / vol**2
        x = k * 100 * np.exp(0.03 * t)

        def density(w):
            return (
                np.exp(-((x**0.5 - w**0.5) ** 2))
                * (x / w) ** (order / 2)
                * special.ive(order, 2 * np.sqrt(x * w))
            )

        end = (x**0.5 + 8) ** 2
        return (
            np.exp(-0.05 * t)
            * integrate.quad(
                lambda w: (w / k - strike) * density(w), k * strike, end, epsabs=1e-11, limit=200
            )[0]
        )

    cases = np.random.default_rng(0).uniform([0, 0.3, 1.5, 0], [140, 15, 8, 12], (40, 4))
    strike, t, vol, flow = cases.T
    ours = jf.price(jf.European(strike, t, True), jf.SquareRoot(100, vol, flow, 0.05, 0.02))
    assert_allclose(ours, [exact(*case) for case in cases], rtol=0, atol=1e-6)


def over_precision(shape, value):
    def integrand(u):
        return np.exp(shape * (u - np.exp(u) + np.log(shape)) - special.gammaln(shape)) * value(
            np.exp(min(-u / 2, 20))
        )

    low, high = -30 / shape - 9 / shape**0.5, np.log1p(30 / shape + 9 / shape**0.5)
    return integrate.quad(
        integrand, low, high, points=np.linspace(low, high, 20)[1:-1], epsabs=1e-10, limit=400
    )[0]


def test_bayesian_prices_match_the_textbook_and_quadrature():
    model = jf.BayesianBlackScholes(42, [0.13, 1, 0.13], [17, 0.5, 1e12], 0.11)
    assert_allclose(jf.price(SMALL, model), [2.45675849, 17.49057318, 2.43534985], atol=1e-8)
    m = random_market(40)
    shape = 0.25 * 400 ** m.random.random(40)
    theirs = [
        np.exp(-r.rate * r.t)
        * over_precision(
            r.shape,
            lambda x, r=r: black(
                100 * np.exp(r.rate * r.t), r.strike, x * r.vol * r.t**0.5, r.is_call
            ),
        )
        for r in rows(m, shape=shape)
    ]
    ours = jf.price(
        jf.European(m.strike, m.t, m.is_call), jf.BayesianBlackScholes(100, m.vol, shape, m.rate)
    )
    assert_allclose(ours, theirs, rtol=0, atol=1e-6)


@slow
def test_bayesian_cev_matches_the_textbook_and_its_limits():
    model = jf.BayesianCEV(42, 0.13, [5, 1e12, 17], [0.5, 0.5, 1], 0.11)
    assert_allclose(jf.price(SMALL, model), [2.52030776, 2.44006180, 2.45675849], atol=1e-8)


def test_maximum_entropy_gives_the_gamma_law_and_so_the_bayesian_price():
    precision = np.geomspace(1e-2, 1e3, 800)  # Its cells widen in proportion to it.
    rate = 17 * 0.13**2
    means = [17 / rate, special.digamma(17) - np.log(rate)]
    weights = calibration.maximum_entropy([precision, np.log(precision)], means, precision)
    exact = stats.gamma.pdf(precision, 17, scale=1 / rate) * precision
    assert_allclose(weights, exact / exact.sum(), atol=1e-10)
    assert_allclose(
        jf.price(SMALL, jf.DiscretePrior(42, precision**-0.5, weights, 0.11)), 2.45675849, atol=1e-8
    )


def test_maximum_entropy_keeps_bins_uniform_and_refuses_the_impossible():
    assert_allclose(
        calibration.maximum_entropy([[1, 1, 0, 0, 0]], [0.7]), [0.35, 0.35, 0.1, 0.1, 0.1]
    )
    with pytest.raises(ValueError, match="no weights give these means"):
        calibration.maximum_entropy([[0, 1, 2, 3, 4]], [5])


def test_sabr_matches_quantlib_in_its_three_forms():
    random = np.random.default_rng(0)
    beta, rho, nu, t = random.uniform([0, -0.9, 0, 0.05], [1, 0.9, 1, 3], (200, 4)).T
    strike = 0.03 * np.exp(random.uniform(-1, 1, 200) * 10.0 ** -random.integers(0, 9, 200))
    alpha = 0.3 * 0.03 ** (1 - beta)
    cases = list(zip(strike, t, alpha, beta, nu, rho, strict=True))
    option = jf.European(strike, t, True)
    for shift in (0, 0.02):
        vols = np.array([ql.shiftedSabrVolatility(k, 0.03, *rest, shift) for k, *rest in cases])
        theirs = np.vectorize(black)(0.03 + shift, strike + shift, vols * t**0.5, True)
        assert_allclose(
            jf.price(option, jf.SABR(0.03, alpha, beta, rho, nu, shift=shift)),
            theirs,
            rtol=0,
            atol=3e-10,
        )
    vols = [ql.sabrVolatility(k, 0.03, *rest, ql.Normal) for k, *rest in cases]
    theirs = [
        ql.bachelierBlackFormula(side(True), k, 0.03, v * s**0.5)
        for k, v, s in zip(strike, vols, t, strict=True)
    ]
    assert_allclose(
        jf.price(option, jf.NormalSABR(0.03, alpha, beta, rho, nu)), theirs, rtol=0, atol=3e-10
    )


def test_normal_sabr_takes_negative_forwards_and_is_near_quantlib_s_far_from_zero():
    strikes, model = np.array([0, 0.002, 0.01]), jf.NormalSABR(-0.003, 0.008, 0, -0.3, 0.5)
    theirs = [
        ql.sabrVolatility(k + 10, 10 - 0.003, 2, 0.008, 0, 0.5, -0.3, ql.Normal) for k in strikes
    ]
    assert_allclose(model.quoted_vol(strikes, 2), theirs, rtol=1e-7)


@slow
def test_sabr_without_a_random_vol_is_black_or_bachelier_greeks_and_all():
    option = jf.European([0, 90, 100], 1, True)
    for model, limit in [
        (jf.SABR(100, 0.2, 1, -0.5, 0, 0.03), jf.BlackScholes(100, 0.2, 0.03)),
        (jf.NormalSABR(-20, 60, 0, -0.5, 0, 0.03), jf.Bachelier(-20, 60, 0.03)),
    ]:
        assert_allclose(*(list(jf.greeks(option, m).values()) for m in (model, limit)), atol=1e-11)


def test_hull_and_white_s_series_matches_the_textbook():
    option, model = (
        jf.European(41, [0.25, 1, 1], True),
        jf.HullWhiteVol(42, 0.13**2, [1, 1, 1e-3], rate=0.11),
    )
    ours = jf.price(option, model, jf.Series())
    assert_allclose(ours[0], 2.43197676, atol=6e-9)
    assert_allclose(ours[1], 5.6244, atol=6e-5)
    assert_allclose(ours[2], jf.price(option[2], jf.BlackScholes(42, 0.13, 0.11)), atol=1e-7)
    with pytest.raises(ValueError, match="needs rho = 0"):
        jf.price(option, model.replace(rho=0.3), jf.Series())
    wild = model.replace(sigma=[1, 1.5, 30])
    with pytest.raises(ValueError, match="expiry of at most 1"):
        jf.price(option, wild, jf.Series())
    assert_allclose(jax.jit(jf.price)(option, wild, jf.Series()), [ours[0], np.nan, np.nan])


@slow
def test_hull_and_white_s_mixture_matches_the_textbook_and_the_pde():
    option, model = jf.European(41, [0.25, 1], True), jf.HullWhiteVol(42, 0.13**2, 1, rate=0.11)
    assert_allclose(
        jf.price(option, model, jf.MonteCarlo(0, 2**15, 200, sobol=True)),
        [2.43236, 5.6702],
        atol=3e-4,
    )
    assert_allclose(jf.price(option, model), [2.43236, 5.6702], atol=5e-4)
    down, up = jf.price(option[0], model.replace(rho=[-0.1, 0.1]))
    by_series = jax.grad(lambda rho: jf.price(option[0], model.replace(rho=rho), jf.Series()))(0.0)
    assert_allclose(by_series, (up - down) / 0.2, rtol=0.1)


@slow
def test_an_ornstein_uhlenbeck_vol_about_zero_is_heston_s():
    model, heston = (
        jf.OrnsteinUhlenbeckVol(100, 0.25, 1.2, 0, 0.3, -0.6, 0.03),
        jf.Heston(100, 0.0625, 2.4, 0.09 / 2.4, 0.6, -0.6, 0.03),
    )
    option, names = jf.European([80, 100, 120], 1, True), ["delta", "gamma"]
    exact = jf.greeks(option, heston, names=names)
    for method in (jf.PDE(), jf.MonteCarlo(0, 100_000, 200)):
        ours = jf.greeks(option, model, method, names=names)
        for name in exact:
            assert (
                abs(ours[name] - exact[name])
                < 3 * ours.standard_error[name] + 5e-3 * exact[name].max()
            ).all(), name


@slow
@pytest.mark.parametrize(
    "model",
    [
        jf.GarchDiffusion(100, 0.03, 3, 0.06, 2, -0.6, 0.03),
        jf.UtilityVol(100, 0.05, 0.8, 0.1, -0.5, 0.5, rate=0.03),
    ],
    ids=lambda model: type(model).__name__,
)
def test_random_vols_agree_by_pde_and_simulation_and_reduce_to_black_scholes(model):
    option, model = jf.European([[80], [115]], 1, True), model.replace(sigma=[model.sigma, 0])
    grid, paths = (
        jf.price(option, model),
        jf.greeks(option, model, jf.MonteCarlo(0, 50_000, 200), names=()),
    )
    assert (abs(paths.price - grid) < 3 * paths.standard_error.price + 0.01).all()
    mean = (
        0.06 - 0.03 * special.exprel(-3)
        if isinstance(model, jf.GarchDiffusion)
        else 0.05 * special.exprel(0.1)
    )
    assert_allclose(grid[:, 1:], jf.price(option, jf.BlackScholes(100, mean**0.5, 0.03)), atol=3e-3)


@slow
@pytest.mark.parametrize("power", [0, 0.5])
def test_the_utility_price_is_the_payoff_weighted_by_marginal_utility(power):
    model = jf.UtilityVol(100, 0.05, 0.6, 0.1, -0.5, 1 - power, horizon=2)
    nodes, logs = model.replace(sigma=0, variance_drift=0).log_value()
    speed = (0.05 - 0.08 * power + power * (1 - power) * 0.05 / 2) / (1 - power)
    certain = (1 - power) * np.log(1 / speed + (1 - 1 / speed) * np.exp(-2 * speed))
    assert_allclose(np.interp(np.log(0.05), nodes, logs[0]), certain, rtol=2e-3)

    # In the real world the weight is the martingale part of g S^(power - 1). The rate is 0.
    nodes, logs = map(np.asarray, model.log_value())
    slopes = np.gradient(logs, nodes, axis=1)
    random, dt = np.random.default_rng(0), 0.005
    x, y, weight = np.zeros(200_000), np.full(200_000, np.log(0.05)), 0
    for step in range(200):
        v, hedging = np.exp(y), 0.6 * np.interp(y, nodes, slopes[step // 4])
        z, other = random.standard_normal((2, len(x))) * dt**0.5
        w = -0.5 * z + 0.75**0.5 * other
        noise, variance = (
            (power - 1) * v**0.5 * w + hedging * z,
            (power - 1) ** 2 * v + hedging**2 - (power - 1) * v**0.5 * hedging,
        )
        x += ((0.5 - power) * v + 0.5 * v**0.5 * hedging) * dt + v**0.5 * w
        y, weight = y + (0.1 - 0.18) * dt + 0.6 * z, weight + noise - variance * dt / 2
    payoffs = np.exp(weight) * np.maximum(100 * np.exp(x) - 100, 0)
    assert abs(jf.price(CALL, model) - payoffs.mean()) < 3 * payoffs.std() / len(x) ** 0.5
