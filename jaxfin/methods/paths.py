"""Turn normal draws into paths of a model."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.core.state import State, Step
from jaxfin.methods.dynamics import OneFactor, SeveralAssets, Stepped, TwoFactor, drift
from jaxfin.methods.timeline import Timeline
from jaxfin.numerics import loops
from jaxfin.numerics.derivatives import slope, unknown_slope
from jaxfin.numerics.limits import exp_remainder, safe_sqrt
from jaxfin.numerics.linear import solve_lower
from jaxfin.numerics.roots import implicit_solution

Advance = Callable[[Any, State, Array, Step], State]
Held = Literal["path", "start"] | None
"""The whole path, whatever moves; or only its first step, as today's spot moves."""


class Paths(NamedTuple):
    """A block of paths. Times lead, then paths, then any assets."""

    spots: Array
    variances: Array
    """Those of each step, so there is one fewer."""
    factors: Array | None
    weights: Array
    """Ones. Their derivatives are the likelihood ratios of whatever is held fixed."""


Cash = Callable[[Paths], Array]
"""What each path pays, in today's money."""


def draws_per_step(model: Any) -> int:
    if isinstance(model, SeveralAssets):
        return len(model.spot)  # type: ignore[attr-defined]
    return int(getattr(model, "draws", 1 + hasattr(model, "first_factor")))


def walk(
    model: Any, line: Timeline, normals: Array, scheme: str | None, held: Held = None
) -> Paths:
    """The paths for `normals` of shape (steps, draws, paths).

    What is `held` stays where it is under differentiation, and the weights move instead.
    """
    advance = _choose(model, scheme)

    def one(state: State, normals: Array, step: Step, drop: Array | None) -> tuple[State, Array]:
        score = jnp.zeros(())
        if held == "path":
            normals, score = _hold(advance, model, state, normals, step)
        state = advance(model, state, normals, step)
        state, score = (
            state._replace(score=None),
            score + (0 if state.score is None else state.score),
        )
        return state if drop is None else state._replace(spot=state.spot - drop), score

    # Each step's draws are fetched during the one before. XLA does not vectorise a loop that
    # both slices and computes, which would make a step four times slower.
    def all_paths(carried: Any, inputs: Any) -> tuple[Any, Any]:
        state, score = jax.vmap(one, (0, 1, None, None))(*carried)
        return (state, *inputs), (state, score)

    spot = jnp.asarray(model.spot, normals.dtype)
    first = State(spot, 0 * spot, model.first_factor() if hasattr(model, "first_factor") else None)
    first = jax.tree.map(lambda x: jnp.broadcast_to(x, (normals.shape[-1], *jnp.shape(x))), first)
    score = jnp.zeros(())
    if held == "start":
        fixed, step = jax.lax.stop_gradient((model, jax.tree.map(lambda x: x[0], line.steps)))
        start = jax.lax.stop_gradient(first)._replace(spot=first.spot)
        own, score = jax.vmap(partial(_hold, advance, fixed, step=step), (0, 1), (1, 0))(
            start, normals[0]
        )
        normals = normals.at[0].set(own)
    inputs = normals, line.steps, line.drops
    now, coming = (jax.tree.map(f, inputs) for f in (lambda x: x[0], lambda x: jnp.roll(x, -1, 0)))
    _, (later, scores) = loops.scan(all_paths, (first, *now), coming)
    spots, _, factors, _ = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, later)
    # A path that a scheme or a dividend took below 0 goes on from there, and is seen as 0.
    spots = jnp.where(spots < 0, 0, spots) if model.is_positive else spots
    score += scores.sum(0)
    return Paths(spots, later.variance, factors, jnp.exp(score - jax.lax.stop_gradient(score)))


def _choose(model: Any, scheme: str | None) -> Advance:
    if scheme is None and isinstance(model, Stepped):
        return type(model).step
    if scheme is None and isinstance(model, SeveralAssets):
        return type(model).joint_step
    if isinstance(model, OneFactor):
        return partial(_euler, milstein=scheme == "milstein")
    if isinstance(model, TwoFactor) and scheme != "milstein":
        return partial(_two_factor_euler, tamed=scheme is None)
    raise ValueError(f"{type(model).__name__} cannot be simulated by the scheme {scheme!r}")


def _euler(model: Any, state: State, normals: Array, step: Step, milstein: bool) -> State:
    least = float(jnp.finfo(normals.dtype).tiny) ** 0.1
    spot = jnp.where(model.is_positive & (state.spot < least), least, state.spot)
    noise, diffusion = safe_sqrt(step.length) * normals[0], model.diffusion(spot, step.middle)
    move = drift(model, spot, step.middle) * step.length + diffusion * noise
    if milstein:
        bend = diffusion * slope(lambda x: model.diffusion(x, step.middle), spot)
        move += jnp.where(spot == state.spot, bend, 0) * (noise**2 - step.length) / 2
    variance = (diffusion / (spot if model.is_positive else 1)) ** 2 * step.length
    return State((state.spot + move) * step.growth, variance)


def _two_factor_euler(model: Any, state: State, normals: Array, step: Step, tamed: bool) -> State:
    """If `tamed`, the factor's drift is taken as linear over the step, which is then stable."""
    spot, factor = state.spot, state.factor
    root, t, rho = safe_sqrt(step.length), step.middle, model.correlation()
    stdev = model.asset_vol(spot, factor, t) * root
    normal = safe_sqrt(1 - rho**2) * normals[0] + rho * normals[1]
    pull = jnp.minimum(slope(lambda x: model.factor_drift(x, t), factor), 0) * step.length * tamed
    move = model.factor_drift(factor, t) * step.length * exp_remainder(pull)
    move += (
        model.factor_diffusion(factor, t) * root * jnp.sqrt(exp_remainder(2 * pull)) * normals[1]
    )
    return State(
        spot * step.growth * jnp.exp(stdev * (normal - stdev / 2)), stdev**2, factor + move
    )


def _hold(
    advance: Advance, model: Any, state: State, normals: Array, step: Step
) -> tuple[Array, Array]:
    """The draws that keep the next spot where it is, and the log of that spot's density."""
    count = state.spot.size

    def lands(own: Array, args: tuple[Any, State, Array, Step]) -> Array:
        model, state, normals, step = args
        return advance(model, state, jnp.concatenate([own, normals[count:]]), step).spot.ravel()

    def miss(own: Array, given: tuple[Any, Array, Array]) -> Array:
        args, target, random = given
        return jnp.where(random, lands(own, args) - target, own - args[2][:count])

    args = model, state, normals, step
    fixed = jax.lax.stop_gradient(args)
    random = jnp.diag(jax.jacfwd(lands)(normals[:count], fixed)) != 0
    given = args, lands(normals[:count], fixed), random
    # Under vmap the solution must be batched as its equations are, though the draws are shared.
    own = implicit_solution(miss, normals[:count] + 0 * given[1], given, solve_lower)
    stretch = jnp.abs(jnp.diag(jax.jacfwd(miss)(own, given)))
    # With a correlation of 1 the spot is random, yet has no draw of its own to take up a move.
    landed = advance(model, state, normals, step)
    lost = unknown_slope(
        landed.spot.ravel(), ~random & ((landed.variance.ravel() > 0) | (landed.score is not None))
    )
    return jnp.concatenate([own, normals[count:]]), (lost - own**2 / 2 - jnp.log(stretch)).sum()
