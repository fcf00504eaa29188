"""Whole processes, with and without compiled code in the cache."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import DATA, once, seconds, skipped


def fit_vol() -> Iterator[str]:
    """A second chain shows whether the first one's code is reused."""
    names = "cboe_spx_2023-08-20_new_layout.csv", "cboe_spx_2019-05-13_mid_layout.dat"
    if not all((DATA / name).exists() for name in names):
        yield skipped("fit-vol")
        return
    with tempfile.TemporaryDirectory() as cache:

        def run(*arguments: object) -> str:
            command = [sys.executable, *map(str, arguments)]
            settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
            call = partial(subprocess.run, command, env=settings, check=True, capture_output=True)
            return seconds(once(call).first)

        ours, theirs = (run("-c", f"import {name}") for name in ("jaxfin", "jax"))
        yield f"| `import jaxfin` | | {ours} | `import jax` | {theirs} | | | |"
        for name, job in zip(names, ("the 2023 SPX chain", "the 2019 chain after it"), strict=True):
            first, again = (run("-m", "jaxfin_cli", "fit-vol", DATA / name) for _ in range(2))
            yield f"| `jaxfin fit-vol` on {job} | {again} | {first} | | | | | |"
