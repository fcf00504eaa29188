"""Simulation, in blocks of fixed size and in independent groups, whose spread is the error."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfin.core.devices import breadth
from jaxfin.methods import stopping
from jaxfin.methods.base import require_choice, require_count
from jaxfin.methods.claims import Claim, ClaimMethod
from jaxfin.methods.paths import Cash, Held, Paths, draws_per_step, walk
from jaxfin.methods.timeline import Timeline, timeline, until
from jaxfin.numerics import loops
from jaxfin.numerics.kinks import Kinks, scatter
from jaxfin.numerics.sampling import MOST_DIMENSIONS, bridge, normals_from_bits, sobol_bits

_BLOCK, _PILOT = 2048, 2**15  # Paths in memory at once; most paths that fit an exercise rule.


def _as_key(key: Any) -> Array:
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return jax.random.key(key)
    if isinstance(key, Array | np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        key = jax.random.wrap_key_data(jnp.asarray(key))
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and not key.shape:
        return key
    raise ValueError(f"MonteCarlo.key must be one JAX random key or an integer, got {key!r:.80}")


class MonteCarlo(ClaimMethod):
    """The mean over `paths` paths of `steps` equal steps, with a contract's dates among them.

    Args:
        key: A JAX random key, or a seed. Every row of a batch uses the same draws.
        paths: Rounded up to fill 64 equal groups (16 with `sobol`). Memory does not grow with it.
        scheme: "euler" or "milstein"; by default the model's own step, or else Euler's.
        antithetic: Pair each path with its mirror image.
        sobol: Use Sobol's points through a Brownian bridge, with a random shift for each group.
        control: Use the asset as a control variate, and for an arithmetic Asian under
            Black-Scholes the geometric one too.
    """

    key: Any = eqx.field(converter=_as_key, default=0)
    paths: int = eqx.field(static=True, default=100_000)
    steps: int = eqx.field(static=True, default=50)
    scheme: str | None = eqx.field(static=True, default=None)
    antithetic: bool = eqx.field(static=True, default=False)
    sobol: bool = eqx.field(static=True, default=False)
    control: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        require_count(self, "paths")
        require_count(self, "steps")
        require_choice(self, "scheme", (None, "euler", "milstein"))
        for name in ("antithetic", "sobol", "control"):
            require_choice(self, name, (False, True))

    @property
    def footprint(self) -> int:
        return _BLOCK * min(breadth(), self._layout[-1]) * max(self.steps // 6, 4)

    @property
    def bandwidth(self) -> float:
        """The width of a kink in standard deviations, at which bias and noise shrink together."""
        return float(0.7 * max(self.paths, 1000) ** (-1 / 9))

    @property
    def kinks(self) -> Kinks:
        def width(a: Array, b: Array) -> Array:
            """In proportion to the size of each path, if the two sides keep one sign."""
            a, b = jnp.broadcast_arrays(a, b)
            alike = jnp.all(a * b > 0)
            logs = jnp.log(jnp.where(alike, a / jnp.where(alike, b, 1), 1))
            return self.bandwidth * jnp.where(
                alike, scatter(logs) * jnp.sqrt(jnp.abs(a * b)), scatter(a - b, a)
            )

        return Kinks(width)

    def timeline(self, model: Any, expiry: Array, dates: Array | None) -> Timeline:
        return timeline(model, expiry, np.linspace(0, 1, self.steps + 1), dates)

    def value(self, claim: Claim, model: Any) -> Array:
        model = until(model, claim.expiry)
        line = self.timeline(model, claim.expiry, claim.dates)

        def payoff(paths: Paths) -> Array:
            return line.discounts[-1] * claim.payoff(paths.spots[-1], self.kinks)

        cash: Cash = payoff
        if claim.knock is not None:
            cash = stopping.knocked(claim, model, line, payoff, self.bandwidth)
        elif claim.gain is not None:
            pilot = self._pilot(model, line, _PILOT)
            return self.estimate(
                model, line, stopping.exercised(claim, model, line, payoff, pilot), held="start"
            )
        return self.estimate(model, line, cash)

    def estimate(
        self,
        model: Any,
        line: Timeline,
        cash: Cash,
        *controls: Cash,
        held: Held = None,
        muted: bool = False,
    ) -> Array:
        """Each group's mean of `cash`. The `controls` have the mean 0, and are used if asked for.

        What is `held` is differentiated by likelihood ratios, which suit a payoff of any kind.
        If `muted`, the spot's own draws are 0, for a payoff that has averaged over them already.
        """
        if self.control and not muted:
            cash = self._controlled(model, line, cash, controls)

        def pay(normals: Array) -> Array:
            normals = normals.at[:, 0].set(0) if muted else normals
            paths = walk(model, line, normals, self.scheme, held)
            values = cash(paths).reshape(-1, self._layout[0])
            if not (held or hasattr(model, "draws")):
                return values
            # The mean of another group takes out noise, and adds no bias.
            others = jax.lax.stop_gradient(jnp.roll(values.mean(0), 1))
            return others + (values - others) * paths.weights.reshape(values.shape)

        return self.average(pay, _shape(model, line))

    def average(self, function: Callable[[Array], Array], shape: tuple[int, int]) -> Array:
        """Each group's mean of a function of normals, which have this shape and then the paths."""
        groups, size, width, blocks = self._layout

        def sums(block: Array) -> Array:
            values = function(self._normals(shape, block)).reshape(width, groups)
            wanted = block * width + jnp.arange(width) < size
            return jnp.where(wanted[:, None], values, 0).sum(0)

        # Each block has its own draws, so they are the same however many run together.
        def add(total: Array, first: Array) -> tuple[Array, None]:
            more = (
                jax.vmap(sums)(first + jnp.arange(together)).sum(0) if together > 1 else sums(first)
            )
            return total + more, None

        together = min(breadth(), blocks)
        totals: Array = loops.scan(add, jnp.zeros(groups), jnp.arange(0, blocks, together))[0]
        return totals / size

    def collect(self, function: Callable[[Array], Any], shape: tuple[int, int]) -> Any:
        """All of its results instead. They have the paths second, and are given them first."""
        blocks = loops.each(
            lambda n: function(self._normals(shape, n)), jnp.arange(self._layout[-1]), breadth()
        )
        return jax.tree.map(
            lambda x: x.swapaxes(1, 2).reshape(-1, x.shape[1], *x.shape[3:])[: self.paths], blocks
        )

    def sample(self, model: Any, line: Timeline) -> Any:
        """The spots and any factors at the timeline's dates, with the paths leading."""

        def run(normals: Array) -> Any:
            spots, _, factors, _ = walk(model, line, normals, self.scheme)
            return jax.tree.map(lambda x: x[line.dates], (spots, factors))

        return self.collect(run, _shape(model, line))

    def pilot_normals(self, shape: tuple[int, int], most: int = _PILOT) -> Array:
        """Those of paths of their own, on which to fit a rule that is then constant."""
        count = min(max(self.paths, _BLOCK), most)
        return _pseudo_random(jax.random.fold_in(self.key, 0), *shape, count)

    @property
    def _layout(self) -> tuple[int, int, int, int]:
        """The groups, the paths in each, how many of those are in a block, and the blocks."""
        pair = 1 + self.antithetic
        groups = min(16 if self.sobol else 64, max(self.paths // pair, 2))
        size = math.ceil(self.paths / groups / pair) * pair
        width = min(size, _BLOCK // groups)
        return groups, size, width, math.ceil(size / width)

    def _normals(self, shape: tuple[int, int], block: Array) -> Array:
        (groups, size, width, _), (steps, draws) = self._layout, shape
        width //= 1 + self.antithetic
        if not self.sobol:
            normals = _pseudo_random(
                jax.random.fold_in(self.key, block + 1), steps, draws, width, groups
            )
        elif steps * draws > MOST_DIMENSIONS:
            raise ValueError(f"Sobol's points give a path at most {MOST_DIMENSIONS:,} draws")
        else:
            points = sobol_bits(block * width + jnp.arange(width), steps * draws, size)
            shifts = jax.random.bits(self.key, (steps * draws, 1, groups), jnp.uint32)
            normals = normals_from_bits(points[..., None] ^ shifts).reshape(
                steps, draws, width, groups
            )
            normals = jnp.tensordot(bridge(steps), normals, 1)
        if self.antithetic:
            normals = jnp.stack([normals, -normals], axis=3)
        return normals.reshape(steps, draws, -1)

    def _pilot(self, model: Any, line: Timeline, most: int) -> Paths:
        model, line = jax.lax.stop_gradient((model, line))
        return walk(model, line, self.pilot_normals(_shape(model, line), most), self.scheme)

    def _controlled(
        self, model: Any, line: Timeline, cash: Cash, controls: tuple[Cash, ...]
    ) -> Cash:
        if hasattr(model, "drift"):
            raise ValueError(f"{type(model).__name__} has no known forward to use as a control")
        end = line.times[-1]
        forward = (
            model.forward(end) if hasattr(model, "forward") else model.spot * model.growth(end)
        )

        def misses(paths: Paths) -> Array:
            return jnp.column_stack([paths.spots[-1] - forward, *(c(paths) for c in controls)])

        pilot = self._pilot(model, line, _BLOCK)
        x, y = (z - z.mean(0) for z in jax.lax.stop_gradient((misses(pilot), cash(pilot))))
        x = jnp.where(
            jnp.abs(x).max(0) > 1e3 * jnp.finfo(x.dtype).eps * jnp.abs(forward).max(), x, 0
        )
        slopes = jnp.linalg.lstsq(x, y)[0]
        return lambda paths: cash(paths) - misses(paths) @ jnp.nan_to_num(slopes)


def _shape(model: Any, line: Timeline) -> tuple[int, int]:
    return len(line.times) - 1, draws_per_step(model)


def _pseudo_random(key: Array, *shape: int) -> Array:
    size = math.prod(shape)
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return normals_from_bits(jax.random.bits(key, shape, jnp.uint32))
    # One round of the generator yields 64 bits, which serve for two draws.
    bits = jax.random.bits(key, (math.ceil(size / 2),), jnp.uint64)
    halves = jax.lax.bitcast_convert_type(bits, jnp.uint32).ravel()
    return normals_from_bits(halves[:size].reshape(shape))
