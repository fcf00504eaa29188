"""Fourier integrals whose cost and accuracy do not depend on the frequency (Filon's method).

On each panel the integrand is expanded in Legendre polynomials, whose integrals against a wave
are known: the integral of P_n(x) exp(i w x) over [-1, 1] is 2 i^n j_n(w), with j_n a spherical
Bessel function. So one set of samples serves every frequency.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxfin.numerics.elementary import cos_sin, horner

ORDER = 16
"""Samples on each panel."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_N = np.arange(ORDER)
# Takes samples at the nodes, and one more that is ignored, to twice the Legendre coefficients.
_EXPAND = np.polynomial.legendre.legvander(_NODES, ORDER - 1) * (2 * _N + 1) * _WEIGHTS[:, None]
_EXPAND = np.pad(_EXPAND, ((0, 1), (0, 0)))
# x P_n = ((n + 1) P_(n+1) + n P_(n-1)) / (2n + 1), cut at the order of the expansion.
_TIMES_X = (np.diag(_N[1:], -1) + np.diag(_N[1:], 1)) / (2 * _N + 1)


def bessel_sum(coefficients: Sequence[Array], x: Array) -> Array:
    """The sum of coefficients[n] j_n(x), as one loop that stores no j_n."""
    near = jnp.abs(x) < 5
    small, large = jnp.where(near, x, 0), jnp.where(near, 5, x)

    # The recurrence is stable upwards for large arguments,
    inverse = 1 / large
    rising = [wave * inverse for wave in cos_sin(large)]
    for n in range(ORDER - 1):
        rising.append((2 * n + 1) * inverse * rising[-1] - rising[-2])

    # and downwards for small ones, where it runs on j_n / x^n, started from the power series.
    square = small * small
    falling = [horner(_bessel_series(n), square) for n in (ORDER - 1, ORDER - 2)]
    for n in range(ORDER - 2, 0, -1):
        falling.append((2 * n + 1) * falling[-1] - square * falling[-2])

    return jnp.where(
        near,
        horner([a * j for a, j in zip(coefficients, reversed(falling), strict=True)], small),
        sum(a * j for a, j in zip(coefficients, rising[1:], strict=True)),
    )


def _bessel_series(n: int) -> list[float]:
    return [
        (-0.5) ** k / math.factorial(k) / math.prod(range(1, 2 * (n + k) + 2, 2)) for k in range(12)
    ]


class _Panels(NamedTuple):
    """On each, u = centre + half x, and the integrand is a series in x times exp(i spin x)."""

    centre: Array
    half: Array
    spin: Array


@jax.custom_jvp
@jax.jit
def _against_wave(series: Array, frequency: Array, panels: _Panels) -> Array:
    """The real part of each panel's integral. `series` has the real, then the imaginary parts."""
    cos, sin = cos_sin(frequency * panels.centre)
    waves = [(cos, sin), (-sin, cos), (-cos, -sin), (sin, -cos)] * (ORDER // 4)  # Times i^n.
    terms = zip(*map(jnp.unstack, series), waves, strict=True)
    coefficients = [a * real - b * imaginary for a, b, (real, imaginary) in terms]
    return panels.half * bessel_sum(coefficients, frequency * panels.half + panels.spin)


def _against_wave_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    (series, frequency, panels), (d_series, d_frequency, _) = primals, tangents
    value = _against_wave(*primals)
    tangent = jnp.zeros_like(value)
    if not isinstance(d_series, SymbolicZero):
        tangent += _against_wave(d_series, frequency, panels)
    if not isinstance(d_frequency, SymbolicZero):  # That multiplies the integrand by i u.
        times_x = jnp.einsum("mn,pn...->pm...", _TIMES_X, series)
        a, b = panels.centre * series + panels.half * times_x
        tangent += _against_wave(jnp.stack([-b, a]), frequency, panels) * d_frequency
    return value, tangent


_against_wave.defjvp(_against_wave_jvp, symbolic_zeros=True)


def fourier_integral(
    integrand: Callable[[Array], tuple[Array, Array]], edges: Array, frequency: Array
) -> tuple[Array, Array]:
    """The real part of the integral of `integrand(u) exp(i frequency u)`, and a bound on its error.

    Args:
        integrand: Is called once, on points along an axis after those of the batch. It returns
            the values, and a carrier: a function that turns as they do.
        edges: The ends of the panels, along the last axis. They are not differentiated.
        frequency: Broadcasts against the batch.
    """
    edges = jax.lax.stop_gradient(edges)
    centre, half = (edges[..., 1:] + edges[..., :-1]) / 2, jnp.diff(edges) / 2
    nudge = float(jnp.finfo(edges.dtype).eps) ** 0.4
    offsets = np.append(_NODES, _NODES[ORDER // 2] + nudge)

    def in_a_row(points: Array) -> Array:  # One long loop is vectorised; many short ones are not.
        return points.reshape(*half.shape[:-1], half.shape[-1] * len(offsets))

    samples, carrier = integrand(in_a_row(centre[..., None] + half[..., None] * offsets))

    # The carrier's wave, measured with the extra sample, is moved into the frequency.
    # That leaves something that a polynomial can follow.
    fixed = jax.lax.stop_gradient(carrier).reshape(*half.shape, ORDER + 1)
    spin = jnp.angle(fixed[..., ORDER] * fixed[..., ORDER // 2].conj()) / nudge
    spin = jnp.where(jnp.abs(spin) * nudge < 1, spin, 0)
    unwound = samples * jax.lax.complex(*cos_sin(in_a_row(-spin[..., None] * offsets)))
    series = unwound.reshape(fixed.shape) @ _EXPAND
    error = (half * jnp.abs(jax.lax.stop_gradient(series[..., -2:])).sum(-1)).sum(-1)

    # From here the longest loops are over the frequencies, so the batch's axes go last.
    room = (None,) * (jnp.ndim(frequency) + 1 - half.ndim)
    panels = _Panels(*(jnp.moveaxis(x[room], -1, 0) for x in (centre, half, spin)))
    series = jnp.moveaxis(series[room], (-1, -2), (0, 1))
    return _against_wave(jnp.stack([series.real, series.imag]), frequency, panels).sum(0), error
