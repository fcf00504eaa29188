import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from jaxfin.numerics import complex_plane
from jaxfin.numerics.elementary import cos_sin, log
from jaxfin.numerics.limits import exp_remainder, log_remainder
from jaxfin.numerics.linear import least_squares, solve_positive
from jaxfin.numerics.normal import cdf, mills_ratio
from jaxfin.numerics.oscillatory import bessel_sum, fourier_integral


@mp.workdps(40)
def test_the_normal_tail_has_full_relative_accuracy():
    x = np.linspace(0, 60, 301)
    assert_allclose(mills_ratio(x), [float(mp.ncdf(-a) / mp.npdf(a)) for a in x], rtol=1e-15)
    x = np.linspace(-37, 8, 181)
    assert_allclose(cdf(x), [float(mp.ncdf(a)) for a in x], rtol=3e-15)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (exp_remainder, lambda z: mp.hyp1f1(1, 2, z)),
        (lambda z: exp_remainder(z, 3), lambda z: mp.hyp1f1(1, 4, z) / 6),
        (log_remainder, lambda z: mp.hyp2f1(1, 2, 3, -z) / 2),
    ],
)
@mp.workdps(40)
def test_limits_have_the_right_value_and_derivatives_through_zero(ours, exact):
    z = np.array([-0.9, -0.251, -0.249, -0.051, -0.049, -1e-9, 0, 1e-9, 0.049, 0.051, 0.26, 3])
    for order, tolerance in enumerate([2e-13, 1e-10, 1e-8]):
        assert_allclose(
            jax.jit(jax.vmap(ours))(z), [float(mp.diff(exact, a, order)) for a in z], rtol=tolerance
        )
        ours = jax.grad(ours)


def test_elementary_functions_match_numpy():
    x = np.linspace(-50, 50, 10_001)
    assert (np.abs(np.array(cos_sin(x)) - [np.cos(x), np.sin(x)]) < 4e-16 * (2 + abs(x))).all()
    x = np.concatenate([np.exp(13 * x), 1 + x * 1e-9])
    assert_allclose(log(x), np.log(x), rtol=5e-16)


@pytest.mark.parametrize("name", ["reciprocal", "exp", "sqrt", "log"])
def test_complex_functions_and_their_slopes_match_numpy_all_round(name):
    turns = np.append(np.exp(1j * np.linspace(-3.14, 3.14, 101)), [1, 1j, -1 + 0j, -1j])
    z = np.outer([1e-9, 0.3, 1, 40] + [1e100] * (name != "exp"), turns)
    exact = getattr(np, name)(z)
    slope = {"reciprocal": -(z**-2), "exp": exact, "sqrt": z**-0.5 / 2, "log": 1 / z}[name]
    found = jax.jvp(getattr(complex_plane, name), (z,), (np.ones_like(z),))
    assert_allclose(found[0], exact, rtol=2e-14, atol=1e-15 * (name == "log"))
    assert_allclose(found[1], slope, rtol=2e-14)


def test_bessel_sums_match_scipy():
    x, coefficients = np.linspace(-60, 60, 1201), 0.5 ** np.arange(16)
    expected = sum(
        c * special.spherical_jn(n, abs(x)) * np.sign(x) ** n for n, c in enumerate(coefficients)
    )
    assert_allclose(bessel_sum(coefficients, x), expected, atol=1e-14)


def test_fourier_integrals_are_right_at_any_frequency():
    frequency = np.array([0, 0.3, 7, 1e3, 1e6])
    edges = np.linspace(0, 40, 21)
    value, error = fourier_integral(lambda u: (jnp.exp(-u + 25j * u),) * 2, edges, frequency)
    assert_allclose(value, 1 / (1 + (frequency + 25) ** 2), atol=1e-14)
    assert error < 1e-10
    value, _ = fourier_integral(lambda u: (1 / (4 + u * u) + 0j,) * 2, edges, frequency[:3])
    expected = [
        integrate.quad(lambda u: 1 / (4 + u * u), 0, 40, weight="cos", wvar=w)[0]
        for w in frequency[:3]
    ]
    assert_allclose(value, expected, atol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_small_solvers_match_numpy(size):
    random = np.random.default_rng(size)
    rows, target = random.normal(size=(size, 9)), random.normal(size=9)
    expected = np.linalg.lstsq(rows.T, target)[0]
    assert_allclose(jax.jit(least_squares)(rows, target), expected)
    assert_allclose(jax.jit(solve_positive)(rows @ rows.T, rows @ target), expected)
