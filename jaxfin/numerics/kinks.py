"""Steps and ramps whose derivatives survive a sum over nodes or paths.

The derivative of a step is a spike that no node or path lands on, so autodiff finds 0. Here it is
the kernel n(u) (3 - u^2) / 2, spread over a width. That kernel has no second moment, so its error
is of the fourth order in the width.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.normal import cdf, pdf

_REACH, _SAMPLES = 7.0, 112  # Of the kernel, in widths, for a function that is only sampled.


class Kinks(NamedTuple):
    """How a method treats kinks. A payoff is written with these in place of > and maximum."""

    width: Callable[[Array, Array], Any]
    """The width of the kink where `a` meets `b`, in their units. Where it is 0 none is spread."""
    blur: bool = False
    """Whether values are spread too, as a grid needs, or only their derivatives."""

    def step(self, a: Any, b: Any) -> Array:
        """1 where a > b, 0 where a < b, and 1/2 between."""
        return (_blurred_step if self.blur else _step)(a - b, self._width(a, b))

    def ramp(self, a: Any, b: Any) -> Array:
        """max(a - b, 0)."""
        return (_blurred_ramp if self.blur else _ramp)(a - b, self._width(a, b))

    def apply(self, function: Callable[[Array], Array], x: Array) -> Array:
        """A function with kinks in unknown places. It is sampled, and never differentiated."""
        fixed = jax.lax.stop_gradient(x)
        width, positive = self._width(x, jnp.median(fixed)), jnp.all(fixed >= 0)
        spread = _is_wide(width)
        # Positive numbers are spread in proportion, so that no sample is negative.
        size = jnp.where(positive & spread, fixed, 1)
        width = jnp.where(spread, width, 1) / size
        moved = jnp.where(positive, jnp.log1p((x - fixed) / size), x - fixed) / width
        u = (jnp.arange(_SAMPLES) + 0.5) * 2 * _REACH / _SAMPLES - _REACH
        u = u.reshape(-1, *[1] * x.ndim)
        samples = function(jnp.where(positive, fixed * jnp.exp(width * u), fixed + width * u))
        weights = _kernel(u - moved)
        blurred = (samples * weights).sum(0) / weights.sum(0)
        value = blurred if self.blur else with_slope_of(function(fixed), blurred)
        return jnp.where(spread, value, function(_only_where(~spread, x)))

    def _width(self, a: Any, b: Any) -> Array:
        fixed = jax.lax.stop_gradient((jnp.asarray(a), jnp.asarray(b)))
        return jax.lax.stop_gradient(jnp.broadcast_to(self.width(*fixed), jnp.shape(a - b)))


EXACT = Kinks(lambda a, b: 0.0)


def _is_wide(width: Array) -> Array:
    return jnp.greater(width, float(jnp.finfo(width.dtype).tiny) ** 0.2)


def _only_where(wanted: Array, x: Array) -> Array:
    return jnp.where(wanted, x, jax.lax.stop_gradient(x))


def _in_widths(x: Array, width: Array) -> Array:
    near = _is_wide(width) & (jnp.abs(x) < 40 * width)
    return jnp.where(near, x / jnp.where(near, width, 1), 40 * jnp.sign(x))


def _kernel(u: Array) -> Array:
    return pdf(u) * (3 - u * u) / 2


def _blurred_step(x: Array, width: Array) -> Array:
    u = _in_widths(x, width)
    return cdf(u) + u * pdf(u) / 2


def _blurred_ramp(x: Array, width: Array) -> Array:
    u = _in_widths(x, width)
    return x * cdf(u) + width * pdf(u) / 2


def sampled_ramp(x: Array) -> Array:
    """max(x, 0) on even nodes, spread so that its sum against a smooth function has order 8."""
    width = 0.8 * jnp.abs(jnp.asarray(jnp.gradient(x)))
    square = (u := _in_widths(x, width)) ** 2
    return x * cdf(u) + width * pdf(u) * (15 + square * (12 - square)) / 48


@jax.custom_jvp
def with_slope_of(value: Array, smooth: Array) -> Array:
    """`value`, with the derivatives of `smooth`."""
    return jnp.where(True, value, smooth)  # Under vmap it must be batched wherever its slope is.


@with_slope_of.defjvp
def _with_slope_of_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The value has that slope too, since a loop's second pass may lose the rule: see `loops`."""
    value, smooth = jax.lax.stop_gradient(primals)
    return value + (primals[1] - smooth), tangents[1]


def _step(x: Array, width: Array) -> Array:
    return with_slope_of((1 + jnp.sign(x)) / 2, _blurred_step(x, width))


@jax.custom_jvp
def _ramp(x: Array, width: Array) -> Array:
    return jnp.maximum(x, 0)


_ramp.defjvps(lambda dx, _, x, width: _step(x, width) * dx, None)


def eased(x: Array, scale: Array | float | None = None) -> Array:
    """A step from 0 to 1 at x = 0, with a standard deviation of a twentieth of the `scale`.

    By default that is the scatter of x along its last axis.
    """
    scale = scatter(jax.lax.stop_gradient(x)) if scale is None else scale
    u = jnp.clip(_in_widths(x, jnp.asarray(0.11 * scale)), -1, 1)
    return 0.5 + u * (3 - u * u) / 4


Mean = Callable[[Array], Array]
"""The mean over a sample, in a shape that broadcasts against it."""


def _along_last(x: Array) -> Array:
    return x.mean(-1, keepdims=True)


def scatter(x: Array, size: Array | None = None, mean: Mean = _along_last) -> Array:
    """The scale of the detail in a sample: if it is normal, its standard deviation.

    A law with fat tails has a narrow peak, and is given less. The scale is 0 where it is only the
    rounding error of numbers of this `size`, or of size 1.
    """
    misses = jnp.abs(x - mean(x))
    typical, stdev = 1.2533 * mean(misses), jnp.sqrt(mean(misses**2))
    wide = typical > jnp.finfo(x.dtype).eps ** 0.75 * (1 if size is None else mean(jnp.abs(size)))
    return jnp.where(wide, typical * jnp.clip(typical / jnp.where(wide, stdev, 1), 0.6, 1) ** 4, 0)


def sampled_kinks(bandwidth: float, mean: Mean = _along_last) -> Kinks:
    """Those of a simulation, each `bandwidth` times as wide as its two sides are scattered."""

    def width(a: Array, b: Array) -> Array:
        """In proportion to the size of each path, if the two sides keep one sign."""
        a, b = jnp.broadcast_arrays(a, b)
        alike = mean((a * b <= 0).astype(float)) == 0
        logs = jnp.log(jnp.where(alike, a / jnp.where(alike, b, 1), 1))
        relative = scatter(logs, None, mean) * jnp.sqrt(jnp.abs(a * b))
        return bandwidth * jnp.where(alike, relative, scatter(a - b, a, mean))

    return Kinks(width)
