"""Where a lattice or a finite-difference grid puts its nodes.

They follow the spot's mean path, so that drift alone needs no differences and a model without
variance is exact. A barrier within reach holds them still instead, with a node on it.

The nodes do not move under differentiation: the price is read off between them, which gives
delta and gamma even where exercise or a barrier makes the values themselves kinked.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.state import Step
from jaxfin.methods.claims import Knock
from jaxfin.methods.dynamics import TwoFactor, coordinate, drift
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics import loops
from jaxfin.numerics.interpolation import through
from jaxfin.numerics.limits import safe_sqrt

Diffusion = Callable[[Array, Array], Array]


class Outlook(NamedTuple):
    """Where the spot is heading, and how far it strays, in its `coordinate`."""

    centres: Array
    """The mean path, at each time."""
    stdev: Array
    travel: Array
    """The farthest that the mean path goes, in standard deviations."""
    certain: Array
    """Whether the variance is too small for differences. All nodes are then the mean path."""


def mean_path(model: Any, line: Timeline) -> Array:
    def advance(spot: Array, inputs: tuple[Step, Array | None]) -> tuple[Array, Array]:
        step, drop = inputs
        halfway = spot + drift(model, spot, step.start) * step.length / 2
        new = spot * step.growth + drift(model, halfway, step.middle) * step.length
        new -= 0 if drop is None else drop
        return (jnp.maximum(new, 1e-6 * spot) if model.is_positive else new,) * 2

    spot = jnp.asarray(model.spot, line.times.dtype)
    if not hasattr(model, "drift") and line.drops is None:
        return jnp.multiply(spot, model.growth(line.times))
    return jnp.append(spot, loops.scan(advance, spot, (line.steps, line.drops))[1])


def typical_diffusion(model: Any, line: Timeline) -> Diffusion:
    """The spot's diffusion while any second factor follows its drift."""
    if not isinstance(model, TwoFactor):
        diffusion: Diffusion = model.diffusion
        return diffusion

    def advance(factor: Array, step: Step) -> tuple[Array, Array]:
        rate, slope = jax.value_and_grad(model.factor_drift)(factor, step.middle)
        return (factor + rate * step.length / (1 + jnp.abs(slope) * step.length),) * 2

    model, steps = jax.lax.stop_gradient((model, line.steps))
    _, factors = jax.lax.scan(advance, jnp.asarray(model.first_factor()), steps)
    return lambda spot, t: spot * model.asset_vol(spot, jnp.interp(t, steps.middle, factors), t)


def stdev_along(
    model: Any, line: Timeline, diffusion: Diffusion, spots: Array, peak: float = 0
) -> Array:
    """The standard deviation at expiry, if each step had the vol at these spots."""
    vols = jax.vmap(diffusion)(spots, line.steps.middle) / (spots if model.is_positive else 1)
    mean = safe_sqrt(line.steps.length @ vols**2)
    return (
        jnp.maximum(mean, peak * jnp.abs(vols).max() * jnp.sqrt(line.times[-1])) if peak else mean
    )


def look_ahead(model: Any, line: Timeline, diffusion: Diffusion) -> Outlook:
    centres = mean_path(model, line)
    fixed, stdev = jax.lax.stop_gradient(
        (centres, stdev_along(model, line, diffusion, centres[:-1]))
    )
    least = min(float(jnp.finfo(stdev.dtype).eps) ** (1 / 3), 1e-4)
    certain = stdev <= least * (1 if model.is_positive else jnp.abs(fixed).max())
    moves = coordinate(model, fixed) - coordinate(model, fixed[0])
    travel = jnp.abs(moves).max() / jnp.where(certain, 1, stdev)
    return Outlook(
        jnp.where(certain, centres, fixed), jnp.where(certain, 0, stdev), travel, certain
    )


def holds_still(
    model: Any, outlook: Outlook, knock: Knock | None, reach: float, most: float
) -> Array:
    """Whether a barrier is within `reach`, and the mean path travels less than `most`."""
    if knock is None:
        return jnp.array(False)
    distance = knock.toward * (coordinate(model, knock.level) - coordinate(model, outlook.centres))
    return ~outlook.certain & (distance.min() < reach * outlook.stdev) & (outlook.travel < most)


def spread_out(
    model: Any, line: Timeline, outlook: Outlook, deviations: Array, peak: float = 0
) -> Array:
    """Offsets from the centre, at `deviations` that are symmetric about 0.

    They are farther apart where the local vol is higher, as in Lamperti's transform. That vol
    is the mean over time, or this share of its `peak` if that is more.
    """
    if getattr(model, "has_constant_vol", False) or not hasattr(model, "diffusion"):
        return outlook.stdev * deviations
    model, line, outlook = jax.lax.stop_gradient((model, line, outlook))
    centres, widest = outlook.centres[:-1], 4 if model.is_positive else 1e6

    def outward(offset: Array, gap: Array) -> tuple[Array, Array]:
        spots = centres * jnp.exp(offset) if model.is_positive else centres + offset
        local = jnp.nan_to_num(stdev_along(model, line, model.diffusion, spots, peak))
        return (offset + gap * jnp.clip(local, outlook.stdev / 20, outlook.stdev * widest),) * 2

    gaps = jnp.diff(deviations[len(deviations) // 2 :])
    down, up = jax.lax.scan(jax.vmap(outward), jnp.zeros(2), jnp.stack([-gaps, gaps], 1))[1].T
    return jnp.concatenate([down[::-1], jnp.zeros(1), up])


class Mesh(NamedTuple):
    """The nodes of each time: its centre, moved by the `offsets` in the model's coordinate."""

    model: Any
    centres: Array
    offsets: Array
    certain: Array
    middle: Array
    """The node around which today's value is read."""
    stride: int
    """2 on a binomial tree, where neighbouring nodes belong to two separate trees."""

    @classmethod
    def of(
        cls,
        model: Any,
        outlook: Outlook,
        offsets: Array,
        knock: Knock | None,
        still: Array,
        stride: int = 1,
    ) -> "Mesh":
        centres, middle = outlook.centres, jnp.array(len(offsets) // 2)
        if knock is not None:
            level = coordinate(model, knock.level) - coordinate(model, centres[0])
            on = jnp.argmin(jnp.abs(offsets - level))
            offsets += jnp.where(still, level - offsets[on], 0)
            centres = jnp.where(still, centres[0], centres)
            # The five nodes that are read lie on the near side, in the tree that has the barrier.
            inward = jnp.maximum(jnp.abs(middle - on) // stride, 2) * stride
            middle = jnp.where(still, on - knock.toward.astype(int) * inward, middle)
        return cls(model, centres, offsets, outlook.certain, middle, stride)

    def nodes(self, centre: Array) -> Array:
        return centre * jnp.exp(self.offsets) if self.model.is_positive else centre + self.offsets

    def distinct(self, nodes: Array) -> Array:
        """Nodes whose gaps can be divided by."""
        return jnp.where(self.certain, jnp.arange(len(nodes)), nodes)

    def read(self, values: Array) -> Array:
        """The value at today's spot, given those at today's nodes along the first axis."""
        index = self.middle + self.stride * jnp.arange(-2, 3)
        nodes = self.distinct(self.nodes(self.centres[0]))[index]
        return through(nodes, values[index], jnp.where(self.certain, nodes[2], self.model.spot))
