"""Run compiled blocks: in this process on all its devices, or on the workers of a Dask cluster."""

import collections
import contextlib
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxfin.methods.base import Method
from jaxfin.pricing.table import TABLE, Pricer

Kernel = Callable[..., Any]
"""A function of settings, a pricer, a method and arrays. Those and its results lead with tiles."""
Tag = TypeVar("Tag")

_PATIENCE = 30  # Seconds to wait for a scheduler, and for its first worker.


class Task(NamedTuple):
    kernel: Kernel
    settings: Hashable
    row: int
    """The place of the pricer from the end of the table, which is the same in every process."""
    method: Method
    arrays: tuple[Any, ...]


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _compiled(
    kernel: Kernel, settings: Any, pricer: Pricer, mesh: Mesh | None, method: Method, arrays: Any
) -> Any:
    def work(method: Method, arrays: Any) -> Any:
        return kernel(settings, pricer, method, *arrays)

    if mesh is None:
        return work(method, arrays)
    tiles = PartitionSpec("tiles")
    sharded = jax.shard_map(
        work, mesh=mesh, in_specs=(PartitionSpec(), tiles), out_specs=tiles, check_vma=False
    )
    return sharded(method, arrays)


def _start(task: Task) -> Callable[[], Any]:
    """Set a task going, with its tiles shared among the devices. The result waits for it."""
    devices, count = jax.local_devices(), len(jax.tree.leaves(task.arrays)[0])
    mesh, arrays = None, task.arrays
    if len(devices) > 1:
        index = np.minimum(np.arange(-(-count // len(devices)) * len(devices)), count - 1)
        mesh, arrays = Mesh(np.array(devices), ("tiles",)), jax.tree.map(lambda x: x[index], arrays)
    running = _compiled(
        task.kernel, task.settings, TABLE[task.row].pricer, mesh, task.method, arrays
    )
    return lambda: jax.tree.map(lambda x: np.asarray(x)[:count], running)


def _build() -> str:
    return f"jaxfin {version('jaxfin')} in {jax.dtypes.canonicalize_dtype(float)}"


def _on_worker(task: Callable[[], Task], build: str) -> Any:
    if build != _build():
        raise ValueError(f"a worker runs {_build()}, and this process {build}")
    return _start(task())()


def _given(task: Task) -> Task:
    return task


def _submit(client: Any, task: Task) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Inside a partial, Dask does not search the arrays for tasks of its own.
        return client.submit(_on_worker, partial(_given, task), _build(), pure=False).result


@contextlib.contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            'a scheduler needs Dask: in a checkout, pip install ".[cluster]"'
        ) from None
    with contextlib.ExitStack() as stack:
        try:
            if isinstance(client := scheduler, str):
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_PATIENCE, set_as_default=False)
                )
            client.wait_for_workers(1, timeout=_PATIENCE)
            yield client
        except distributed.KilledWorker:
            raise ValueError(
                "one block killed several workers in turn: give them more memory"
            ) from None
        except (OSError, distributed.client.FutureCancelledError) as error:
            raise ValueError(f"the cluster at {scheduler} cannot be used: {error}") from None


def results(tasks: Iterable[tuple[Tag, Task]], scheduler: Any = None) -> Iterator[tuple[Tag, Any]]:
    """Each task's tag and result, in their order, with only a few under way at once.

    A task carries all that it needs, so Dask can give it to another worker if one dies.
    """
    with contextlib.nullcontext() if scheduler is None else _client(scheduler) as client:
        start = _start if client is None else partial(_submit, client)
        room = 2 if client is None else 4 * max(sum(client.nthreads().values()), 2)
        pending: collections.deque[tuple[Tag, Callable[[], Any]]] = collections.deque()
        for tag, task in tasks:
            pending.append((tag, start(task)))
            if len(pending) > room:
                tag, wait = pending.popleft()
                yield tag, wait()
        yield from ((tag, wait()) for tag, wait in pending)
