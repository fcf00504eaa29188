"""Rules for integrals: Gauss's for a smooth integrand, and an adaptive one for any other."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ORDER, _PANELS, _CUTS = 8, 128, 256


def gauss(order: int, rank: int = 0) -> tuple[Any, Any]:
    """Gauss-Legendre nodes and weights on [0, 1], along a first axis before `rank` others."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    shape = (order, *[1] * rank)
    return (nodes.reshape(shape) + 1) / 2, weights.reshape(shape) / 2


# Chebyshev's extreme points include the ends of a panel, so that a jump cannot hide near one.
_NODES = (1 - np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)) / 2
_EXPAND = np.linalg.inv(np.polynomial.legendre.legvander(2 * _NODES - 1, _ORDER))


def adaptive_rule(
    integrand: Callable[[Array], Array], low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """Nodes and weights that follow the kinks and jumps of `integrand`, and whether they do.

    The panel with the greatest error is halved, a fixed number of times. The integrand must not
    be under differentiation: differentiate the sum over the nodes instead.
    """

    def examine(starts: Array, widths: Array) -> tuple[Array, Array]:
        values = integrand(starts[:, None] + widths[:, None] * _NODES)
        errors = widths * jnp.abs(values @ _EXPAND[-2:].T).sum(-1)
        return errors, widths @ jnp.abs(values).mean(-1)

    def halve(place: Array, panels: Array) -> Array:
        worst = jnp.argmax(panels[2])
        start, width, _ = panels[:, worst]
        starts, widths = start + width * jnp.array([0, 0.5]), jnp.full(2, width / 2)
        halves = jnp.stack([starts, widths, examine(starts, widths)[0]])
        return panels.at[:, jnp.stack([worst, place])].set(halves)

    widths = jnp.full(_PANELS, (high - low) / _PANELS)
    starts = low + widths * np.arange(_PANELS)
    errors, size = examine(starts, widths)
    panels = jnp.pad(jnp.stack([starts, widths, errors]), ((0, 0), (0, _CUTS)))
    starts, widths, errors = jax.lax.fori_loop(_PANELS, _PANELS + _CUTS, halve, panels)
    tolerance = max(1e-5, 1e3 * float(jnp.finfo(size.dtype).eps))
    nodes, weights = starts[:, None] + widths[:, None] * _NODES, widths[:, None] * _EXPAND[0]
    return nodes.ravel(), weights.ravel(), errors.sum() <= tolerance * size
