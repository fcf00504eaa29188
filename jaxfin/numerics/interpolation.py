"""Polynomials through points. A piecewise cubic is held as coefficients about each left end."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


def hermite(x: Array, y: Array, slopes: Array) -> Array:
    """The pieces, shape (4, n - 1) with the constant term first, that have these slopes at `x`."""
    width, left, right = jnp.diff(x), slopes[:-1], slopes[1:]
    secant = jnp.diff(y) / width
    quadratic, cubic = 3 * secant - 2 * left - right, left + right - 2 * secant
    return jnp.stack([y[:-1], left, quadratic / width, cubic / width**2])


def spline_slopes(x: Array, y: Array, *, flat_end: bool = False) -> Array:
    """The slopes of the natural cubic spline; with `flat_end`, the last slope is 0 instead."""
    weight = 1 / jnp.diff(x)
    pull = 3 * jnp.diff(y) * weight**2

    def both_sides(z: Array) -> Array:
        return jnp.pad(z, (1, 0)) + jnp.pad(z, (0, 1))

    matrix = jnp.diag(2 * both_sides(weight)) + jnp.diag(weight, 1) + jnp.diag(weight, -1)
    if flat_end:
        return jnp.pad(jnp.linalg.solve(matrix[:-1, :-1], both_sides(pull)[:-1]), (0, 1))
    slopes: Array = jnp.linalg.solve(matrix, both_sides(pull))
    return slopes


def monotone_slopes(x: Array, y: Array) -> Array:
    """Fritsch and Butland's slopes, with which no piece overshoots its ends."""
    width = jnp.diff(x)
    secant = jnp.diff(y) / width
    before, after = secant[:-1], secant[1:]
    share = (width[:-1] + 2 * width[1:]) / (3 * (width[:-1] + width[1:]))
    agree = before * after > 0
    harmonic = before * after / jnp.where(agree, share * after + (1 - share) * before, 1)
    # Where the data are level on both sides, the mean is 0 too and has the right derivative.
    level = jnp.where(before == after, share * before + (1 - share) * after, 0)
    return jnp.concatenate([secant[:1], jnp.where(agree, harmonic, level), secant[-1:]])


def piece_at(x: Array, pieces: Array, t: Array) -> tuple[list[Array], Array]:
    """The coefficients of the piece that holds `t`, and `t` measured from its left end.

    A point on a knot belongs to the piece on its left.
    """
    index = _place(x[1 : pieces.shape[1]], t)
    left, *coefficients = (
        row.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for row in (x, *pieces)
    )
    return coefficients, t - left


def _place(x: Array, t: Array) -> Array:
    """How many of `x` lie below `t`. A search is a loop, which is slow to compile."""
    return jnp.searchsorted(x, t, method="compare_all" if len(x) <= 64 else "scan")


def through(x: Array, y: Array, t: Array) -> Array:
    """The polynomial through a few points at `t`, by Neville's rule along the first axis."""
    x = x.reshape(x.shape + (1,) * (y.ndim - x.ndim))
    t = jnp.reshape(t, jnp.shape(t) + (1,) * (y.ndim - 1 - jnp.ndim(t)))
    for span in range(1, len(x)):
        y = y[:-1] + (y[1:] - y[:-1]) * (t - x[:-span]) / (x[span:] - x[:-span])
    return y[0]


class Resampling(NamedTuple):
    """Values at new points, each by the cubic through its four nearest; straight beyond the old."""

    places: Array
    weights: Array

    @classmethod
    def of(cls, x: Array, t: Array) -> "Resampling":
        places, weights = cubic_weights(x, t)
        below = jnp.where(t < x[0], t - x[0], 0) / (x[1] - x[0])
        above = jnp.where(t > x[-1], t - x[-1], 0) / (x[-1] - x[-2])
        return cls(places, weights + jnp.stack([-below, below, -above, above]))

    def __call__(self, y: Array) -> Array:
        """From the values at the old points, along the first axis."""
        weights = self.weights.reshape(self.weights.shape + (1,) * (y.ndim - 1))
        return sum(weights * y[self.places], jnp.zeros(()))


def resample(x: Array, y: Array, t: Array) -> Array:
    """`y` at the points `t`."""
    return Resampling.of(x, t)(y)


def cubic_weights(x: Array, t: Array) -> tuple[Array, Array]:
    """The four of `x` nearest to each `t`, and their weights in a cubic. Beyond `x` it is level."""
    t = jnp.where(t < x[0], x[0], jnp.where(t > x[-1], x[-1], t))
    index = jnp.clip(_place(x, t) - 2, 0, len(x) - 4) + jnp.arange(4)[:, None]
    return index, through(x[index], jnp.broadcast_to(jnp.eye(4)[:, None], (4, len(t), 4)), t).T


def bracket(x: Array, t: Array) -> tuple[Array, Array, Array]:
    """The knots on each side of `t`, and the upper one's weight. Beyond `x` both are the last.

    A point on a knot, or within rounding of it, belongs to the piece on its left.
    """
    x = jnp.asarray(x)
    place = _place(x * (1 + 32 * jnp.finfo(x.dtype).eps), t)
    low, high = jnp.maximum(place - 1, 0), jnp.minimum(place, len(x) - 1)
    return low, high, (t - x[low]) / jnp.where(high > low, x[high] - x[low], 1)


def bilinear(x: Array, y: Array, values: Array, s: Array, t: Array) -> Array:
    """`values`, whose last axes lie along `x` and `y`, at (s, t). Beyond those they are level."""
    (above, below, down), (left, right, across) = bracket(x, s), bracket(y, t)
    first, second = (
        values[..., row, left] + across * (values[..., row, right] - values[..., row, left])
        for row in (above, below)
    )
    return first + down * (second - first)
