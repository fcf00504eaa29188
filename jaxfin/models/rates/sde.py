"""A short rate that its user defines by a drift and a diffusion."""

import abc
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfin.core.fields import Real
from jaxfin.models.rates.base import Solved


class ShortRateSDE(Solved):
    """dr = drift(r, t) dt + diffusion(r, t) dW from `r0`, which a subclass lists among its fields.

    If it sets `is_positive`, its coefficients are never asked below 0. It has a vega if it defines
    `shift_vol`.
    """

    if TYPE_CHECKING:  # Not a field here, so that each model chooses the order of its own.
        r0 = Real()

    is_positive: ClassVar[bool] = False

    @abc.abstractmethod
    def drift(self, rate: Array, t: Array) -> Array: ...

    @abc.abstractmethod
    def diffusion(self, rate: Array, t: Array) -> Array: ...

    def origin(self) -> Array:
        return jnp.reshape(self.r0, 1)

    def motion(self, x: Array, t: Array) -> tuple[Array, Array]:
        least = float(jnp.finfo(x.dtype).tiny) ** 0.1
        rate = jnp.where(self.is_positive & (x[0] < least), least, x[0])
        return jnp.full_like(x, self.drift(rate, t)), jnp.full_like(x, self.diffusion(rate, t))

    def random_rate(self, x: Array, t: Array) -> Array:
        return jnp.where(self.is_positive & (x[0] < 0), 0, x[0])
