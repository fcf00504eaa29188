"""What a path pays when it may end early: at a barrier, or by exercise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.methods.claims import Claim
from jaxfin.methods.dynamics import coordinate
from jaxfin.methods.paths import Cash, Paths
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics.derivatives import slope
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
    return alive + jnp.where(random, before * rate * kink, 0)


def _running_product(x: Array) -> Array:
    return jax.lax.scan(lambda total, row: (total * row,) * 2, jnp.ones_like(x[0]), x)[1]


def exercised(
    gain: Callable[[Array], Array], line: Timeline, payoff: Cash, bandwidth: float, pilot: Paths
) -> Cash:
    """Longstaff and Schwartz: exercise when that beats a regression's value of holding on.

    The rule is fitted on the `pilot` and followed on other paths, so the price is a lower bound.
    """

    def dated(paths: Paths) -> tuple[Any, ...]:
        return paths.spots, paths.factors, line.discounts, line.is_date

    def fit(cash: Array, inputs: tuple[Any, ...]) -> tuple[Array, tuple[Any, ...]]:
        spots, factors, discount, is_date = inputs
        now = jax.lax.stop_gradient(discount * gain(spots))
        counted = (now > 0) / jnp.maximum((now > 0).sum(), 1)
        scales = jax.tree.map(lambda x: _standardiser(x, counted), (spots, factors))
        basis = _basis(spots, factors, scales)
        normal = (basis * counted) @ basis.T + jnp.finfo(now.dtype).eps ** 0.6 * jnp.eye(len(basis))
        rule = jnp.linalg.solve(normal, (basis * counted) @ cash)
        stops = is_date & (now > jnp.maximum(rule @ basis, 0))
        return jnp.where(stops, now, cash), (rule, scales)

    fixed = jax.lax.stop_gradient((payoff(pilot), dated(pilot)))
    _, rules = jax.lax.scan(fit, *fixed, reverse=True)
    # A kink is as wide as a share of the spot's move since the last chance to exercise.
    places = jnp.where(
        line.is_date & (jnp.diff(line.times, append=jnp.inf) > 0), jnp.arange(len(line.times)), 0
    )
    earlier = jnp.append(0, jax.lax.cummax(places)[:-1])
    widths = 2 * bandwidth * scatter(pilot.spots - pilot.spots[earlier], pilot.spots)

    def follow(cash: Array, inputs: tuple[Any, ...]) -> tuple[Array, None]:
        (spots, factors, discount, is_date), (rule, scales), width = inputs

        def advantage(spots: Array) -> Array:
            held = rule @ _basis(spots, factors, scales)
            return jnp.subtract(discount * gain(spots), jnp.maximum(held, 0))

        kinks = Kinks(lambda a, b: width * jnp.abs(slope(advantage, spots)))
        stops = is_date * kinks.step(advantage(spots), 0.0)
        return cash + stops * (discount * gain(spots) - cash), None

    return lambda paths: jax.lax.scan(
        follow, payoff(paths), (dated(paths), rules, widths), reverse=True
    )[0]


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
