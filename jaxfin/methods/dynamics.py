"""What the lattice, the PDE and the simulation need of a model.

Each is handed one model at a time, never a batch. Besides the methods below a model has `spot`,
`is_positive`, `discount(t)` and `growth(t)`, as an `EquityModel` or an `SDE` does. It may have:

- `drift(spot, t)`, on top of the carry that `growth` describes;
- `payouts()`, the times and amounts by which the spot drops, with the field `cash_dividends`;
- `breaks()`, the times at which its coefficients jump;
- `prepared()`, a stand-in that has done any work which every step would repeat;
- `draws`, the normal draws in a step, if it has more than one for each factor;
- `variance_share(gamma)`, by which the PDE multiplies a variance that depends on gamma's sign;
- `has_constant_vol`, if its `diffusion` is a constant times the spot.
"""

from typing import Any, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array

from jaxfin.core.state import State, Step


@runtime_checkable
class OneFactor(Protocol):
    """dS = (carry S + drift) dt + diffusion dW."""

    def growth(self, t: Array) -> Array: ...
    def diffusion(self, spot: Array, t: Array) -> Array: ...


@runtime_checkable
class TwoFactor(Protocol):
    """dS / S = carry dt + asset_vol dW, with a second factor whose noise is correlated with W."""

    def asset_vol(self, spot: Array, factor: Array, t: Array) -> Array: ...
    def first_factor(self) -> Array: ...
    def factor_drift(self, factor: Array, t: Array) -> Array: ...
    def factor_diffusion(self, factor: Array, t: Array) -> Array: ...
    def correlation(self) -> Array: ...
    def factor_nodes(self, shares: Array, t: Array) -> Array:
        """A grid that holds the factor up to `t`, as `shares` rise from 0 to 1."""


@runtime_checkable
class Stepped(Protocol):
    """A model that takes its own steps. Of the normal draws, the first is the spot's own."""

    def step(self, state: State, normals: Array, step: Step) -> State: ...


@runtime_checkable
class SeveralAssets(Protocol):
    """As `Stepped`, with a draw for each asset, which moves none of those before it."""

    def joint_step(self, state: State, normals: Array, step: Step) -> State: ...


def drift(model: Any, spot: Array, t: Array) -> Array:
    return model.drift(spot, t) if hasattr(model, "drift") else jnp.zeros_like(spot)


def coordinate(model: Any, spot: Array) -> Array:
    """The scale on which the spot is close to a Brownian motion."""
    if not model.is_positive:
        return spot
    return jnp.log(jnp.maximum(spot, float(jnp.finfo(spot.dtype).tiny) ** 0.2))
