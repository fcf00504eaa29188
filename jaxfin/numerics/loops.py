"""Loops that are safe to differentiate twice, and that keep little for reverse mode.

In JAX 0.10 a plain `scan` under reverse mode drops the `custom_jvp` rules in its body, so a second
derivative comes out wrong with no error. Checkpoints around both the body and the loop keep them,
except in the first derivative of what is carried from step to step: it must be right unaided.
"""

from collections.abc import Callable
from typing import Any

import jax


def scan(
    step: Callable[[Any, Any], tuple[Any, Any]], start: Any, inputs: Any = None, **options: Any
) -> tuple[Any, Any]:
    """As `jax.lax.scan`."""

    @jax.checkpoint
    def loop(start: Any, inputs: Any) -> tuple[Any, Any]:
        return jax.lax.scan(jax.checkpoint(step), start, inputs, **options)

    result: tuple[Any, Any] = loop(start, inputs)
    return result


def each(function: Callable[[Any], Any], inputs: Any) -> Any:
    """As `jax.lax.map`."""
    return scan(lambda _, row: (None, function(row)), None, inputs)[1]
