"""Keep traced programs on disk. JAX's own cache spares the compiler, but traces them every time."""

import contextlib
import hashlib
import os
import pickle
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax import Array, export

import jaxfin
from jaxfin.core.arrays import is_traced

folder: Path | None = None
"""Set by the command alone. A program's own classes could change without the key changing."""


def run(function: Callable[..., Sequence[Array]], *arguments: Any, static: Any) -> Sequence[Array]:
    """The compiled `function(*arguments, static)`, from its trace in `folder` if there is one."""
    if folder is None or is_traced(arguments):
        return function(*arguments, static)
    leaves, tree = jax.tree.flatten(arguments)
    types = [str(jax.typeof(leaf)) for leaf in leaves]
    key = pickle.dumps((function.__name__, tree, static, types, jax.default_backend(), _sources()))
    path = folder / f"{function.__name__}-{hashlib.sha256(key).hexdigest()}-trace"
    try:
        program = export.deserialize(bytearray(zlib.decompress(path.read_bytes())))
    except (OSError, zlib.error):  # Its checksum shows any damage.
        flat = jax.jit(lambda *leaves: tuple(function(*jax.tree.unflatten(tree, leaves), static)))
        program = export.export(flat)(*leaves)
        with contextlib.suppress(OSError):
            path.write_bytes(zlib.compress(program.serialize()))
    results: Sequence[Array] = jax.jit(program.call)(*leaves)
    return results


@cache
def _sources() -> list[Any]:
    """Whatever else decides a trace: the code of this library and of those under it."""
    roots = Path(jaxfin.__file__).parent, Path(__file__).parent
    code = hashlib.sha256(b"".join(f.read_bytes() for r in roots for f in sorted(r.rglob("*.py"))))
    settings = sorted((name, x) for name, x in os.environ.items() if name.startswith("JAX_"))
    return [code.digest(), settings, *map(version, ("jax", "equinox", "optax", "numpy", "scipy"))]
