"""Derivatives along one direction, of functions whose entries are independent."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Result = TypeVar("Result")


def slope(function: Callable[[Array], Result], at: Any = 0.0) -> Result:
    """The derivative when every entry of `at` moves together, by one forward pass."""
    at = jnp.asarray(at, float)
    result: Result = jax.jvp(function, (at,), (jnp.ones_like(at),))[1]
    return result


def derivatives(value: Callable[[Array], Array], order: int) -> list[Array]:
    """`value` and its derivatives at 0, which are NaN where it is."""

    def derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: slope(function, x)

    results = [value(jnp.zeros(()))]
    for _ in range(order):
        value = derivative(value)
        results.append(jnp.where(jnp.isnan(results[0]), jnp.nan, value(jnp.zeros(()))))
    return results
