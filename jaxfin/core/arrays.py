"""Turn what users pass into arrays, and say what is wrong when that cannot be done."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]
Shape = tuple[int, ...]

ALIGNMENT = 64  # XLA reads a host buffer in place when it starts on this many bytes.
_HUGE_PAGE = 2**21  # Bytes. NumPy asks for these, each of which saves 511 page faults.


def is_traced(*trees: Any) -> bool:
    """Whether any value is unknown because a JAX transformation is running."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_array(name: str, value: Any, *, flag: bool = False) -> Any:
    """Convert to floats, or keep the booleans of a `flag`.

    Host data stays on the host as a read-only copy, so that building, checking and indexing
    compile nothing.
    """
    if type(value) is float:
        return np.float64(value)
    if isinstance(value, list | tuple) and is_traced(value):
        value = jnp.asarray(value)
    try:
        array = value if isinstance(value, jax.Array) else np.asarray(value)
        if array.dtype == object:
            array = np.array(array.tolist())
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from None
    if not (array.dtype.kind in "fiu" or (flag and array.dtype == bool)):
        wanted = "True or False" if flag else "a real number or an array of them"
        hint = " (times are in years)" if array.dtype.kind in "mM" else ""
        raise ValueError(f"{name} must be {wanted}{hint}, got {value!r:.80}")
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError(f"{name} has masked entries; fill or remove them")
    dtype = bool if array.dtype == bool else float
    if isinstance(array, jax.Array):
        return array.astype(jax.dtypes.canonicalize_dtype(dtype))
    return _frozen_copy(array, np.dtype(dtype))


def _frozen_copy(array: NDArray[Any], dtype: np.dtype[Any]) -> Any:
    if array.ndim == 0:
        return dtype.type(array)
    copy = aligned(array.shape, dtype)
    copy[...] = array
    copy.flags.writeable = False
    return copy


def aligned(shape: Shape, dtype: np.dtype[Any]) -> NDArray[Any]:
    """An empty array that XLA can read in place. A large one lies in whole huge pages."""
    size = math.prod(shape) * dtype.itemsize
    page = _HUGE_PAGE if size > 2 * _HUGE_PAGE else ALIGNMENT
    buffer = np.empty(size + -size % page + page, np.uint8)
    start = -buffer.ctypes.data % page
    return buffer[start : start + size].view(dtype).reshape(shape)


def is_nothing(value: Any) -> bool:
    """Whether a cell is blank: "", None, NaN, NaT or pandas's NA."""
    return value == "" if isinstance(value, str) else str(value) in ("None", "nan", "NaT", "<NA>")


def namespace(*arrays: Any) -> Any:
    """NumPy for host arrays, `jax.numpy` as soon as one of them is JAX's."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def common_shape(shapes: dict[str, Shape]) -> Shape:
    """The shape that the named shapes broadcast to."""
    batched = {name: shape for name, shape in shapes.items() if shape}
    try:
        return np.broadcast_shapes(*batched.values()) if batched else ()
    except ValueError:
        listing = ", ".join(f"{name} has shape {shape}" for name, shape in batched.items())
        raise ValueError(f"shapes do not broadcast together: {listing}") from None


def require(name: str, values: Any, holds: Any, requirement: str) -> None:
    """Raise for the first entry where `holds` is false. Traced values pass: they are masked."""
    if holds is np.True_ or isinstance(holds, jax.core.Tracer) or np.asarray(holds).all():
        return
    values, holds = np.broadcast_arrays(np.asarray(values), np.asarray(holds))
    index = tuple(int(i) for i in np.unravel_index(np.argmin(holds), holds.shape))
    where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
    requirement, *remarks = requirement.partition("\n")
    raise ValueError(f"{name} must be {requirement}, got {values[index]}{where}{''.join(remarks)}")


def finite(name: str, values: Any) -> Any:
    values = as_array(name, values)
    require(name, values, namespace(values).isfinite(values), "finite")
    return values
