"""What a path pays when it may end early: at a barrier, or by exercise."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.methods.claims import Claim
from jaxfin.methods.dynamics import coordinate, drift
from jaxfin.methods.paths import Cash, Paths
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics.derivatives import unknown_slope
from jaxfin.numerics.kinks import Kinks, scatter

_DEGREE = 5  # Of the polynomial in the spot that stands for the value of holding on.


def knocked(claim: Claim, model: Any, line: Timeline, payoff: Cash, bandwidth: float) -> Cash:
    """The payoff times the chance that the path lives, and the rebate for when it dies."""
    assert claim.knock is not None
    level, toward, rebate = claim.knock

    def cash(paths: Paths) -> Array:
        room = toward * (coordinate(model, level) - coordinate(model, paths.spots))
        if claim.dates is None:
            alive = alive_between_steps(room, paths.variances, bandwidth)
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


def alive_between_steps(room: Array, variances: Array, bandwidth: float) -> Array:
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
    moves = (room[1:] != room[:-1]).any(-1, keepdims=True)
    jumps = unknown_slope(room[1:], moves & ~random & (scatter(room[1:]) > 0))  # With no bridge.
    return alive + jnp.where(random, before * rate * kink, 0) + jumps


def _running_product(x: Array) -> Array:
    return jax.lax.scan(lambda total, row: (total * row,) * 2, jnp.ones_like(x[0]), x)[1]


def exercised(claim: Claim, model: Any, line: Timeline, payoff: Cash, pilot: Paths) -> Cash:
    """Longstaff and Schwartz: exercise when that beats a regression's value of holding on.

    The rule is fitted on the `pilot` and followed on other paths, so the price is a lower bound.
    It is nearly the best rule, so a first derivative need not move it.
    """
    assert claim.gain is not None
    gain, early = claim.gain, line.is_date & (line.times < line.times[-1])
    if line.is_drop is not None:  # The moment before a dividend on the last day is early too.
        early |= line.is_date & jnp.append(line.is_drop, False)

    def follow(cash: Array, inputs: tuple[Any, ...]) -> tuple[Array, Array]:
        (spots, factors, discount, is_date), rule = inputs
        now, held = discount * gain(spots), rule.value(spots, factors)
        stops = is_date & (now > jnp.maximum(held, 0))
        return jnp.where(stops, now, cash), stops

    def fit(carried: tuple[Array, Array], inputs: tuple[Any, ...]) -> tuple[Any, Rule]:
        (cash, luck), (today, shock) = carried, inputs
        rule = Rule.fit(today[0], today[1], gain(today[0]) > 0, cash, luck + shock)
        cash, stops = follow(cash, (today, rule))
        return (cash, jnp.where(stops, 0, luck + shock)), rule

    def dated(paths: Paths) -> tuple[Any, ...]:
        return paths.spots, paths.factors, line.discounts, early

    start = payoff(pilot), jnp.zeros(pilot.spots.shape[1])
    inputs = jax.lax.stop_gradient((start, (dated(pilot), _shocks(model, line, pilot.spots))))
    _, rules = jax.lax.scan(fit, *inputs, reverse=True)
    return lambda paths: jax.lax.scan(follow, payoff(paths), (dated(paths), rules), reverse=True)[0]


def _shocks(model: Any, line: Timeline, spots: Array) -> Array:
    """The part of the spot's next move that has the mean 0."""
    steps, drops = line.steps, 0 if line.drops is None else line.drops[:, None]
    drifts = jax.vmap(partial(drift, model))(spots[:-1], steps.middle) * steps.length[:, None]
    return jnp.pad(
        (spots[1:] + drops) / steps.growth[:, None] - spots[:-1] - drifts, ((0, 1), (0, 0))
    )


class Rule(NamedTuple):
    """A regression of the cash to come on today's state, among the paths in the money."""

    weights: Array
    scales: tuple[Array, Array | None]

    def value(self, spots: Array, factors: Array | None) -> Array:
        return self.weights @ _basis(spots, factors, self.scales)

    @classmethod
    def fit(
        cls, spots: Array, factors: Array | None, counted: Array, cash: Array, luck: Array
    ) -> "Rule":
        """`luck` is the sum of the shocks until a path stops. Hedging it out takes most noise."""
        count = counted.sum()
        shares = counted / jnp.maximum(count, 1)
        scales = jax.tree.map(lambda x: _standardiser(x, shares), (spots, factors))
        basis = _basis(spots, factors, scales)
        size = jnp.sqrt(shares @ luck**2)
        hedges = basis[:3] * luck / jnp.where(size > 1e-6 * jnp.abs(spots).max(), size, jnp.inf)
        terms = jnp.concatenate([basis, hedges])
        ridge = jnp.finfo(cash.dtype).eps ** 0.6 * jnp.eye(len(terms))
        weights = jnp.linalg.solve((terms * shares) @ terms.T + ridge, (terms * shares) @ cash)
        # A handful of paths cannot say what holding on is worth: then it is not given up.
        never = jnp.zeros(len(basis)).at[0].set(jnp.inf)
        return cls(jnp.where(count >= 20 * len(basis), weights[: len(basis)], never), scales)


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
