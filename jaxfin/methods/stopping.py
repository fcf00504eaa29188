"""What a path pays when it may end early: at a barrier, or by exercise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.methods.claims import Claim
from jaxfin.methods.dynamics import coordinate
from jaxfin.methods.paths import Cash, Paths
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics.derivatives import unknown_slope
from jaxfin.numerics.kinks import Kinks, scatter

_DEGREE = 4  # Of the polynomial in the spot that stands for the value of holding on.


def knocked(claim: Claim, model: Any, line: Timeline, payoff: Cash, bandwidth: float) -> Cash:
    """The payoff times the chance that the path lives, and the rebate for when it dies."""
    assert claim.knock is not None
    level, toward, rebate = claim.knock

    def cash(paths: Paths) -> Array:
        room = toward * (coordinate(model, level) - coordinate(model, paths.spots))
        if claim.dates is None:
            alive = _between_steps(room, paths.variances, bandwidth)
            discounts = (line.discounts[1:] + line.discounts[:-1]) / 2
        else:
            order = jnp.sort(line.dates)
            alive = _on_dates(room[jnp.append(0, order)], line.is_date[order], bandwidth)
            discounts = line.discounts[order]
        dying = -jnp.diff(alive, axis=0, prepend=1)
        return alive[-1] * payoff(paths) + rebate * (discounts @ dying)

    return cash


def _on_dates(room: Array, counts: Array, bandwidth: float) -> Array:
    """Whether each path is alive after each date. The first row of `room` is today's."""
    moves = scatter(jnp.diff(room, axis=0), room[1:])
    # A date that counts has moved since the one before, unless it is certain.
    stays = Kinks(lambda a, b: bandwidth * moves).step(room[1:], 0.0)
    return _running_product(jnp.where(counts[:, None], stays, 1))


def _between_steps(room: Array, variances: Array, bandwidth: float) -> Array:
    """The chance, by the Brownian bridge, that each path is alive after each step."""
    variances = jnp.maximum(variances, 0.01 * variances.mean(-1, keepdims=True))
    random = variances > jnp.finfo(room.dtype).eps ** 2
    variances, inside = jnp.where(random, variances, 1), jnp.where(room > 0, room, 0)
    rate = 2 * inside[:-1] / variances
    stays = jnp.where(random, -jnp.expm1(-rate * inside[1:]), room[1:] > 0)
    alive = _running_product(stays)
    # Where two bridges meet, both vanish on the barrier, and their product is smooth. The end of
    # the last one is a kink: add its curvature, through a term whose value and slope are 0.
    kink = Kinks(lambda a, b: bandwidth * jnp.sqrt(variances)).ramp(room[1:], 0.0) - inside[1:]
    before = jnp.concatenate([jnp.ones_like(alive[:1]), alive[:-1]])
    jumps = unknown_slope(room[1:], ~random & (scatter(room[1:]) > 0))  # Without any bridge.
    return alive + jnp.where(random, before * rate * kink, 0) + jumps


def _running_product(x: Array) -> Array:
    return jax.lax.scan(lambda total, row: (total * row,) * 2, jnp.ones_like(x[0]), x)[1]


def exercised(gain: Callable[[Array], Array], line: Timeline, payoff: Cash, pilot: Paths) -> Cash:
    """Longstaff and Schwartz: exercise when that beats a regression's value of holding on.

    The rule is fitted on the `pilot` and followed on other paths, so the price is a lower bound.
    It is nearly the best rule, so a first derivative need not move it.
    """

    def back(cash: Array, inputs: tuple[Any, ...]) -> tuple[Array, _Rule]:
        spots, factors, discount, is_date, rule = inputs
        now = discount * gain(spots)
        rule = _Rule.fit(spots, factors, now > 0, cash) if rule is None else rule
        stops = is_date & (now > jnp.maximum(rule.weights @ _basis(spots, factors, rule.scales), 0))
        return jnp.where(stops, now, cash), rule

    early = line.is_date & (line.times < line.times[-1])
    if line.is_drop is not None:  # The moment before a dividend on the last day is early too.
        early |= line.is_date & jnp.append(line.is_drop, False)

    def run(paths: Paths, rules: _Rule | None) -> tuple[Array, _Rule]:
        inputs = paths.spots, paths.factors, line.discounts, early, rules
        return jax.lax.scan(back, payoff(paths), inputs, reverse=True)

    rules = run(pilot, None)[1]
    return lambda paths: run(paths, rules)[0]


class _Rule(NamedTuple):
    """A regression of the cash to come on today's state, among the paths in the money."""

    weights: Array
    scales: tuple[Array, Array | None]

    @classmethod
    def fit(cls, spots: Array, factors: Array | None, counted: Array, cash: Array) -> "_Rule":
        count = counted.sum()
        shares = counted / jnp.maximum(count, 1)
        scales = jax.tree.map(lambda x: _standardiser(x, shares), (spots, factors))
        basis = _basis(spots, factors, scales)
        normal = (basis * shares) @ basis.T + jnp.finfo(cash.dtype).eps ** 0.6 * jnp.eye(len(basis))
        weights = jnp.linalg.solve(normal, (basis * shares) @ jax.lax.stop_gradient(cash))
        # A handful of paths cannot say what holding on is worth: then it is not given up.
        never = jnp.zeros_like(weights).at[0].set(jnp.inf)
        return cls(jnp.where(count >= 20 * len(basis), weights, never), scales)


def _standardiser(x: Array, shares: Array) -> Array:
    mean = shares @ x
    return jnp.stack([mean, jnp.sqrt(shares @ (x - mean) ** 2) + 1e-4 * jnp.abs(mean) + 1e-12])


def _basis(spots: Array, factors: Array | None, scales: tuple[Array, Array | None]) -> Array:
    """Powers of the standardised spot, which is squashed so that an outlier cannot rule the fit."""

    def standard(x: Array, scale: Array) -> Array:
        z = (x - scale[0]) / scale[1]
        return z / jnp.sqrt(1 + z * z / 16)

    x = standard(spots, scales[0])
    terms = [x**n for n in range(_DEGREE + 1)]
    if factors is not None and scales[1] is not None:
        y = standard(factors, scales[1])
        terms += [y, y * y, x * y, x * x * y]
    return jnp.stack(terms)
