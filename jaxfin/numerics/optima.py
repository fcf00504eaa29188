"""Maxima and zeros of any smooth function, by Newton's method with a line search.

Each search runs under `stop_gradient`, and its result is differentiated through the conditions that
it meets. A function may be NaN outside its domain, provided that the start is inside.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfin.numerics.roots import implicit_solution, newton_move

Function = Callable[[Array, Any], Array]
Program = Callable[[Array, Any], tuple[Array, Array, Array]]
"""What to maximise, a vector that must be 0, and a vector that must not be negative."""

_STEPS, _CALM, _ROUNDS = 400, 40, 40


def zero(equations: Function, start: Array, args: Any) -> Array:
    """The vector at which `equations(x, args)` is 0, or NaN if none is found."""
    start, fixed = jax.lax.stop_gradient((start, args))

    def direction(x: Array) -> tuple[Array, Array]:
        jacobian, value = jax.jacfwd(lambda x: (equations(x, fixed),) * 2, has_aux=True)(x)
        return -jnp.linalg.solve(jacobian, value), jnp.isfinite(jacobian).all()

    x, found = _descend(lambda x: jnp.sum(equations(x, fixed) ** 2), direction, start)
    return implicit_solution(equations, x, args) * jnp.where(found, 1, jnp.nan)


def maximum(program: Program, start: Array, args: Any) -> Array:
    """The vector at a strict local maximum of `program(x, args)`, or NaN if none is found."""
    x, prices, found = search_maximum(program, start, args)
    return implicit_maximum(program, x, prices, args)[0] * jnp.where(found, 1, jnp.nan)


def priced_maximum(program: Program, start: Array, args: Any) -> tuple[Array, Array]:
    """As `maximum`, with the Lagrange multipliers. Those are NaN too if they are not unique."""
    x, prices, found = search_maximum(program, start, args)
    fixed, binding = jax.lax.stop_gradient(args), _is_equality(program, x, args) | (prices > 0)
    normals = jax.jacfwd(lambda x: _parts(program, x, fixed)[1])(x)
    normals = jnp.where(binding[:, None], normals / jnp.linalg.norm(normals, axis=1)[:, None], 0)
    overlaps = jnp.linalg.eigvalsh(normals @ normals.T + jnp.diag(~binding))
    unique = jnp.all(overlaps > 8 * len(prices) * jnp.finfo(x.dtype).eps)
    x, prices = implicit_maximum(program, x, prices, args)
    return x * jnp.where(found, 1, jnp.nan), prices * jnp.where(found & unique, 1, jnp.nan)


def search_maximum(program: Program, start: Array, args: Any) -> tuple[Array, Array, Array]:
    """The maximum and its multipliers, with no derivatives, and whether they were found.

    Constraints go into an augmented Lagrangian, so the start need not meet them.
    """
    start, fixed = jax.lax.stop_gradient((start, args))
    if (is_equality := _is_equality(program, start, fixed)).size:
        return _constrained(lambda x: _parts(program, x, fixed), is_equality, start)
    x, found = _minimum(lambda x: -program(x, fixed)[0], start)
    return x, start[:0], found


def implicit_maximum(program: Program, x: Array, prices: Array, args: Any) -> tuple[Array, Array]:
    """Give a maximum and its multipliers their derivatives in `args`."""
    size, binding = len(x), _is_equality(program, x, args) | (prices > 0)

    def conditions(point: Array, given: tuple[Any, Array]) -> Array:
        """Those of Karush, Kuhn and Tucker, given which constraints bind."""
        x, prices = jnp.split(point, [size])
        (value, limits), pull_back = jax.vjp(lambda x: _parts(program, x, given[0]), x)
        (slope,) = pull_back((jnp.ones_like(value), prices))
        return jnp.concatenate([slope, jnp.where(given[1], limits, prices)])

    point = jnp.concatenate([x, prices])
    if len(prices):  # The search meets its constraints to a tolerance, and this step to rounding.
        near, given = jax.lax.stop_gradient((point, (args, binding)))
        move = jnp.where(near == 0, 0, newton_move(conditions, near, given, jnp.linalg.solve))
        is_slight = jnp.abs(move) <= jnp.finfo(x.dtype).eps ** 0.5 * jnp.abs(near)
        point -= jnp.where(is_slight.all(), move, 0)
    point = implicit_solution(conditions, point, (args, binding))
    return point[:size], point[size:]


def _parts(program: Program, x: Array, args: Any) -> tuple[Array, Array]:
    value, *limits = program(x, args)
    return value, jnp.concatenate(limits)


def _is_equality(program: Program, x: Array, args: Any) -> Array:
    _, equal, above = jax.eval_shape(program, x, args)
    return jnp.arange(equal.size + above.size) < int(equal.size)


def _constrained(
    parts: Callable[[Array], tuple[Array, Array]], is_equality: Array, start: Array
) -> tuple[Array, Array, Array]:
    """The maximum, the shadow prices of the constraints, and whether they were found."""
    reach = jnp.where(start == 0, jnp.where(start.any(), jnp.abs(start).max(), 1), start)
    gain, sizes = (jnp.abs(x * reach).sum(-1) for x in jax.jacfwd(parts)(start))
    gain, sizes = jnp.where(gain > 0, gain, 1), jnp.where(sizes > 0, sizes, 1)
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.75

    def step(state: Any) -> Any:
        x, prices, stiffness, last_miss, _, count = state
        penalty = stiffness * gain / sizes**2

        def repriced(limits: Array) -> Array:
            pull = prices - penalty * limits
            return jnp.where(is_equality | (pull > 0), pull, 0)

        def merit(x: Array) -> Array:
            value, limits = parts(x)
            return jnp.sum(repriced(limits) ** 2 / penalty + 0 * limits) / 2 - value

        x, found = _minimum(merit, x)
        new = repriced(parts(x)[1])
        growth = jnp.maximum(jnp.abs(x / reach).max(), 1)
        miss = jnp.max(jnp.abs(new - prices) / (penalty * sizes * growth))
        stiffness *= jnp.where(miss < last_miss / 10, 1, 10)
        return x, new, stiffness, miss, found, count + 1

    one = jnp.ones((), start.dtype)
    x, prices, _, miss, found, _ = jax.lax.while_loop(
        lambda state: (state[3] > tolerance) & (state[-1] < _ROUNDS),
        step,
        (start, 0 * sizes, 100 * one, jnp.inf * one, jnp.array(False), jnp.array(0)),
    )
    return x, prices, found & (miss <= tolerance)


def _minimum(merit: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    def direction(x: Array) -> tuple[Array, Array]:
        """Newton's step with every curvature taken as positive, and whether they all are."""
        hessian, slope = jax.jacfwd(lambda x: (jax.grad(merit)(x),) * 2, has_aux=True)(x)
        scale = jnp.sqrt(jnp.abs(jnp.diag(hessian)))
        scale = jnp.where(scale > 0, scale, jnp.where(scale.any(), scale.max(), 1))
        curvatures, axes = jnp.linalg.eigh(hessian / jnp.outer(scale, scale))
        flat = 8 * len(x) * jnp.finfo(x.dtype).eps
        along = (slope / scale) @ axes / jnp.maximum(jnp.abs(curvatures), flat)
        return -(axes @ along) / scale, curvatures[0] > flat

    return _descend(merit, direction, start)


def _descend(
    merit: Callable[[Array], Array], direction: Callable[[Array], tuple[Array, Array]], start: Array
) -> tuple[Array, Array]:
    """Take each step, halved until `merit` does not rise, and say whether they came to rest."""
    eps = float(jnp.finfo(start.dtype).eps)

    def step(state: Any) -> Any:
        x, calm, _, count = state
        (move, regular), largest, before = direction(x), jnp.abs(x).max() + 1, merit(x)
        size = jnp.max(jnp.abs(move) / (jnp.abs(x) + eps**0.25 * largest))
        # What a very short step gains is lost in rounding, so it need only stay in the domain.
        # So is what a longer one gains beside a large constant, which may then seem a slight loss.
        bar = jnp.where(size < eps**0.4, jnp.finfo(x.dtype).max, before + 8 * eps * jnp.abs(before))
        share = jax.lax.while_loop(
            lambda share: ~(merit(x + share * move) <= bar) & (share > eps**2),
            lambda share: share / 2,
            jnp.minimum(10 * largest / jnp.abs(move).max(), 1),
        )
        new = x + share * move
        # Convergence is quadratic, so a step this small leaves only rounding error. But an entry
        # near 0 may have a tiny scale of its own, and gets more steps while they seem to matter.
        done = jnp.all(jnp.abs(move) <= eps**0.5 * jnp.abs(x))
        done |= jnp.abs(merit(new) - before) <= eps**0.75 * jnp.abs(before)
        calm = jnp.where(size <= eps**0.5, jnp.where(done, _CALM, calm + 1), 0)
        stuck = ~(share > eps**2) | (largest > eps**-2)
        return jnp.where(stuck, x, new), calm, regular & ~stuck, jnp.where(stuck, _STEPS, count + 1)

    x, calm, regular, _ = jax.lax.while_loop(
        lambda state: (state[1] < _CALM) & (state[-1] < _STEPS),
        step,
        (start, jnp.array(0), jnp.array(False), jnp.array(0)),
    )
    return x, (calm >= _CALM) & regular
