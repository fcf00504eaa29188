"""Normal draws from random bits, Sobol's points, and the Brownian bridge."""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfin.numerics.elementary import horner, log

MOST_DIMENSIONS = 21_201  # Of Joe and Kuo's direction numbers.

# A rational fit to the normal quantile in sqrt(-2 log p) - sqrt(2 log 2), good to 1e-11.
_NUMERATOR = (
    0.0,
    1.475664627301484,
    2.6258222214615197,
    1.5932623994960549,
    0.38714172883448844,
    0.03416863013033423,
    0.0007301204188330466,
)
_DENOMINATOR = (
    1.0,
    1.943460782201947,
    1.3045245260563236,
    0.3521367841401271,
    0.03331372902747569,
    0.0007301424118261414,
)


def normals_from_bits(bits: Array) -> Array:
    """The normal quantile at the middle of each of 2^32 equal cells: none is beyond 6.34."""
    upper = bits >= np.uint32(2**31)
    tail = (jnp.where(upper, ~bits, bits).astype(jnp.int32).astype(float) + 0.5) * 2.0**-32
    x = jnp.sqrt(-2 * log(tail)) - math.sqrt(2 * math.log(2))
    return jnp.where(upper, 1, -1) * horner(_NUMERATOR, x) / horner(_DENOMINATOR, x)


def sobol_bits(index: Array, dimensions: int, count: int) -> Array:
    """Points `index` of the first `count` of Sobol's sequence, with the dimensions leading."""
    bits = jnp.zeros((dimensions, len(index)), jnp.uint32)
    for place, direction in enumerate(_directions(dimensions, max(count - 1, 1).bit_length())):
        bits ^= jnp.where((index >> place) & 1, direction[:, None], 0)
    return bits


@functools.cache
def _directions(dimensions: int, places: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc  # It takes half a second to import.

    # The points come in the order of Gray's code, where number 2^(k+1) - 1 is direction k.
    engine, rows = qmc.Sobol(dimensions, scramble=False, bits=30), []
    engine.random(1)
    for place in range(places):
        if place:
            engine.fast_forward(2**place - 1)
        rows.append(engine.random(1)[0])
    return np.asarray(np.array(rows) * 2.0**32, np.uint32)


@functools.cache
def bridge(steps: int) -> NDArray[np.float64]:
    """The rotation from draws to increments: the first draw sets the end, the next the middle."""
    columns, spans = [np.full(steps, steps**-0.5)], [(0, steps)]
    for start, end in spans:
        if end - start > 1:
            middle, column = (start + end) // 2, np.zeros(steps)
            column[start:middle], column[middle:end] = 1 / (middle - start), -1 / (end - middle)
            columns.append(column / np.linalg.norm(column))
            spans.extend(itertools.pairwise((start, middle, end)))
    return np.column_stack(columns)
