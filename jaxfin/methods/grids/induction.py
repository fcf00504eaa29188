"""Backward induction, which lattices and finite differences share. Values are in today's money."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.devices import slack
from jaxfin.core.state import Step
from jaxfin.methods.claims import Claim
from jaxfin.methods.dynamics import drift
from jaxfin.methods.grids.mesh import Mesh
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics import loops
from jaxfin.numerics.interpolation import Resampling
from jaxfin.numerics.kinks import EXACT, Kinks, with_slope_of
from jaxfin.numerics.stencils import gaps


class Layer(NamedTuple):
    """One step back, as a scheme sees it."""

    step: Step
    left: Array
    """How many steps remain to expiry after this one."""
    start: Array
    end: Array
    """The nodes at the two times."""
    shift: Array
    """How far the spot is expected to end from the node that it started on."""
    free: Array
    """The nodes that diffuse: those that are not on a barrier or beyond."""

    @property
    def halfway(self) -> Array:
        return (self.start + self.end) / 2


Scheme = Callable[[Array, Array, Layer], tuple[Array, Array]]
"""Takes values a step back, adding a source. It also says whether that was stable."""


class Solution(NamedTuple):
    today: Array
    next: Array
    """The values at the nodes one step later."""


def roll_back(
    claim: Claim,
    line: Timeline,
    mesh: Mesh,
    scheme: Scheme,
    *,
    blur: bool = True,
    implicit: bool = False,
    columns: int | None = None,
) -> Solution:
    """The claim's values at today's nodes, with a column for each node of any second factor.

    Kinks are spread over the nodes; without `blur`, only in the derivatives.
    """

    def width(a: Array, b: Array) -> Array:
        below, above = gaps(a - b)
        return 0.45 * mesh.stride * jnp.abs(below + above)

    def column(x: Array) -> Array:
        return x if columns is None else x[:, None]

    def spread(function: Callable[[Kinks], Array]) -> Array:
        blurred = function(Kinks(width, blur=True))
        return blurred if blur else with_slope_of(function(EXACT), blurred)

    knock = claim.knock
    # Ikonen and Toivanen's splitting: an implicit step is told how fast exercise was adding value.
    splitting = implicit and claim.gain is not None and claim.dates is None

    def is_dead(nodes: Array) -> Array:
        if (watched := claim.continuous_knock) is None:
            return jnp.zeros(len(nodes), bool)
        return watched.toward * (nodes - watched.level) >= -1e-3 * gaps(nodes)[0]

    def act(values: Array, nodes: Array, discount: Array, is_date: Array) -> Array:
        if claim.gain is not None:
            sides = discount * column(claim.gain(nodes)), values
            gain = Kinks(width).ramp(*sides)
            if claim.dates is not None:
                gain = with_slope_of(gain, Kinks(width, blur=True).ramp(*sides))
            return values + jnp.where(is_date | (claim.dates is None), gain, 0)
        if knock is None:
            return values
        sides = knock.toward * nodes, knock.toward * knock.level
        dead = spread(lambda kinks: kinks.step(*sides)) * is_date
        dead = is_dead(nodes) if claim.dates is None else dead
        return values + column(dead) * (discount * knock.rebate - values)

    def back(state: tuple[Array, ...], inputs: tuple[Any, ...]) -> tuple[tuple[Array, ...], None]:
        values, _, rate, stable = state
        step, left, centres, discount, is_date, payout, is_drop = inputs
        start, end = map(mesh.nodes, centres)
        shift = start * step.growth - end
        shift += drift(mesh.model, (start + end) / 2, step.middle) * step.length
        dead = is_dead(start)
        free = ~dead & ~mesh.certain & (True if is_drop is None else ~is_drop)
        layer, long = (
            Layer(step, left, start, end, shift, free),
            step.length > slack(1e-9) * line.times[-1],
        )

        def sweep(rate: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            pushed = rate * step.length
            source = pushed if knock is None else column(dead) * (discount * knock.rebate - values)
            held, sound = scheme(values, source, layer)
            held = held - pushed if payout is None else paid(held - pushed)
            new = act(held, start, discount, is_date)
            if splitting:
                rate = jnp.where(long, (new - held) / jnp.where(long, step.length, 1), rate)
            return rate, (new, sound)

        def paid(held: Array) -> Any:
            own = jax.tree.map(lambda x: x[payout], falls)
            return jax.lax.cond(is_drop & ~mesh.certain, lambda: own(values), lambda: held)

        if splitting:  # The second sweep takes out most of the lag in that rate.
            rate, sweeps = loops.scan(sweep, rate, length=2)
            new, sound = (x[-1] for x in sweeps)
        else:
            rate, (new, sound) = sweep(rate, None)
        return (new, values, rate, stable & sound), None

    def fall(step: Array) -> Resampling:
        assert line.drops is not None
        start, end = mesh.nodes(mesh.centres[step]), mesh.nodes(mesh.centres[step + 1])
        return Resampling.of(mesh.distinct(end), jnp.maximum(start - line.drops[step], 0))

    falls = payouts = None
    if line.payouts is not None:  # In the loop, a batch would search its nodes at every step.
        falls, order = jax.vmap(fall)(line.payouts), jnp.arange(len(line.payouts))
        payouts = jnp.zeros(len(line.times) - 1, int).at[line.payouts].set(order)
    last, discount = mesh.nodes(mesh.centres[-1]), line.discounts[-1]
    values = column(discount * spread(lambda kinks: claim.payoff(last, kinks)))
    values = values if columns is None else jnp.tile(values, columns)
    if claim.continuous_knock is not None:
        values = act(values, last, discount, jnp.array(True))
    left, centres = jnp.arange(len(line.times) - 1)[::-1], (mesh.centres[:-1], mesh.centres[1:])
    inputs = line.steps, left, centres, line.discounts[:-1], line.is_date[:-1]
    state = values, values, jnp.zeros_like(values), jnp.array(True)
    (today, later, _, stable), _ = loops.scan(
        back, state, (*inputs, payouts, line.is_drop), reverse=True
    )
    return Solution(*(x * jnp.where(stable, 1, jnp.nan) for x in (today, later)))
