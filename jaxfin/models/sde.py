"""A process that its user defines by a drift and a diffusion."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfin.models.underlying import Underlying


class SDE(Underlying):
    """dS = drift(S, t) dt + diffusion(S, t) dW from `spot`, with payments discounted at `rate`.

    A subclass lists those two among its fields. If it sets `is_positive`, its coefficients are
    never asked below 0. S need not be traded: for an asset that earns its carry, give an
    `EquityModel` a `diffusion` instead.
    """

    is_positive = False

    @abc.abstractmethod
    def drift(self, spot: Array, t: Array) -> Array: ...

    @abc.abstractmethod
    def diffusion(self, spot: Array, t: Array) -> Array: ...

    def growth(self, t: Any) -> Array:
        """It has no carry besides its drift."""
        return jnp.ones(jnp.shape(t))
