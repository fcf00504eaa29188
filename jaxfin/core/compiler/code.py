"""The code for one call: loaded from the cache on disk, or else traced, compiled and saved."""

import contextlib
import copyreg
import dataclasses
import functools
import gc
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import serialize_executable
from jax.interpreters.partial_eval import dce_jaxpr
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxfin.core.compiler import effort, fingerprint, store
from jaxfin.core.compiler.effort import Heat, Size
from jaxfin.core.devices import on_cpu
from jaxfin.core.room import SMALL


@dataclasses.dataclass
class Code:
    """An executable from leaves to leaves."""

    executable: Compiled
    result: PyTreeDef
    size: Size
    is_light: bool
    seconds: float
    """What it took to trace and compile."""
    memory: int
    """The memory that a run takes on the host, besides its arguments."""
    heat: Heat = dataclasses.field(default_factory=Heat)
    last_used: int = 0

    @property
    def full_seconds(self) -> float:
        """About what that would take with full optimisation."""
        return self.seconds / (effort.LIGHT_WAIT if self.is_light else 1)


class _Saved(NamedTuple):
    """An entry of the cache."""

    executable: bytes
    devices: list[int]
    counts: tuple[int, int]
    """Of the arguments and of the results."""
    result: object
    """One with numbers for its leaves, unless the call is traced to find its name."""
    size: Size
    is_light: bool
    seconds: float
    memory: int
    uses_lapack: bool


_thread = threading.local()


def _note_reuse(event: str, **_: object) -> None:
    """What JAX loads from a cache of its own must not be saved: its machine code would be lost."""
    if event == "/jax/compilation_cache/cache_hits":
        _thread.has_reused = True


jax.monitoring.register_event_listener(_note_reuse)


def _pickle_by_name(value: object) -> None:
    """If it is a constant of its module, which JAX then compares by identity."""
    if value is not None and vars(sys.modules[type(value).__module__]).get(repr(value)) is value:
        copyreg.pickle(type(value), repr)


# JAX 0.12.2 would load a copy. Loaded code's results would then be refused by `scan` and `vjp`.
_pickle_by_name(getattr(jax.typeof(0.0), "layout", None))


def obtain(
    function: Callable[..., object],
    leaves: Sequence[object],
    call: object,
    repeats: float,
    one_core: bool = False,
) -> Callable[[], Code]:
    """Do the work that needs Python, and return the rest, which may run in another thread.

    Args:
        function: Takes the `leaves`.
        call: All that decides its trace, from which it is named.
        repeats: How often it is expected to run.
        one_core: Whether a run should keep to one core.
    """
    folder = store.folder()
    name = fingerprint.of_call(call) if folder else None

    def traced(may_load: bool) -> Callable[[], Code]:
        started = time.perf_counter()
        lowered, arguments, size, result = _lowered(function, leaves)
        text = lowered.as_text() if folder else ""
        can_save = folder and "callback" not in text  # A user's function on the host cannot be.
        own = name or fingerprint.of_program(lowered, text, arguments) if can_save else None
        is_light = on_cpu() and not size.is_large(repeats)
        options, seconds = effort.options(is_light, one_core), time.perf_counter() - started

        def compiled() -> Code:
            started, _thread.has_reused = time.perf_counter(), False
            executable = lowered.compile(options)
            taken = seconds + time.perf_counter() - started
            code = Code(executable, result, size, is_light, taken, _memory(executable, size))
            if folder and own and not _thread.has_reused:
                example = result.unflatten(range(result.num_leaves)) if name else None
                _save(folder, own, code, example, "@lapack_" in text)
            return code

        saved = _found(folder, own, repeats) if may_load else None
        return lambda: (saved and _loaded(saved, result)) or compiled()

    if saved := _found(folder, name, repeats):
        return lambda: _loaded(saved, jax.tree.structure(saved.result)) or traced(False)()
    return traced(may_load=not name)


def _lowered(
    function: Callable[..., object], leaves: Sequence[object]
) -> tuple[Lowered, object, Size, PyTreeDef]:
    """With each leaf's type and whether it is used, its size, and the structure of its result."""
    results: list[Any] = []

    def flat(*leaves: object) -> list[object]:
        values, structure = jax.tree.flatten(function(*leaves))
        results.append(structure)
        return values

    flat.__name__ = function.__name__
    with _without_collection():
        traced = jax.jit(flat).trace(*leaves)
        live, used = dce_jaxpr(traced.jaxpr.jaxpr, [True] * results[0].num_leaves)
        arguments = list(zip(map(str, traced.jaxpr.in_avals), used, strict=True))
        return traced.lower(), arguments, effort.size_of(live), results[0]


def _memory(executable: Compiled, size: Size) -> int:
    """XLA plans it all ahead. An accelerator refuses for itself what it cannot hold."""
    plan = executable.memory_analysis() if on_cpu() and 16 * size.work > SMALL else None
    return plan.temp_size_in_bytes + plan.output_size_in_bytes if plan else 0


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """A trace makes millions of objects, and scanning them for cycles takes a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _found(folder: Path | None, name: str | None, repeats: float) -> _Saved | None:
    if not (folder and name and (data := store.read(folder, name))):
        return None
    saved: _Saved = pickle.loads(data)
    if saved.is_light and saved.size.is_large(repeats):
        return None
    if saved.uses_lapack:
        _link_lapack()
    return saved


@functools.cache
def _link_lapack() -> None:
    """JAX does so when it first lowers a call to it. Loaded code would crash without that."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))


def _save(folder: Path, name: str, code: Code, example: object, uses_lapack: bool) -> None:
    with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        executable, arguments, results = serialize_executable.serialize(code.executable)
        running: Any = code.executable.runtime_executable()
        devices = [x.id for x in running.local_devices()]
        counts = arguments.num_leaves, results.num_leaves
        facts = code.size, code.is_light, code.seconds, code.memory, uses_lapack
        store.write(
            folder, name, pickle.dumps(_Saved(executable, devices, counts, example, *facts))
        )


def _loaded(saved: _Saved, result: PyTreeDef) -> Code | None:
    """None if XLA refuses it. It is then compiled and saved again."""
    (arguments, results), devices = saved.counts, {x.id: x for x in jax.local_devices()}
    try:
        executable = serialize_executable.deserialize_and_load(
            saved.executable,
            jax.tree.structure(((0,) * arguments, {})),
            jax.tree.structure([0] * results),
            execution_devices=[devices[n] for n in saved.devices],
        )
    except (jax.errors.JaxRuntimeError, pickle.UnpicklingError):
        return None
    return Code(executable, result, saved.size, saved.is_light, saved.seconds, saved.memory)
