"""Whole processes, with and without compiled code in the cache."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import DATA, once, seconds, skipped


def fit_vol() -> Iterator[str]:
    """Read as of a later day, the chain has other expiries and fewer quotes to fit."""
    chain = DATA / "cboe_spx_2023-08-20_new_layout.csv"
    if not chain.exists():
        yield skipped("fit-vol")
        return
    for package in ("jaxfin", "calibration", "jaxfin_cli"):  # As pip does when it installs them.
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    with tempfile.TemporaryDirectory() as cache:

        def run(*arguments: object) -> str:
            command = [sys.executable, *map(str, arguments)]
            settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
            call = partial(subprocess.run, command, env=settings, check=True, capture_output=True)
            return seconds(once(call).first)

        ours, theirs = (run("-c", f"import {name}") for name in ("jaxfin", "jax"))
        yield f"| `import jaxfin` | | {ours} | `import jax` | {theirs} | | | |"
        command = "-m", "jaxfin_cli", "fit-vol", chain, "--date"
        first, later = (run(*command, date) for date in ("2023-08-18", "2023-08-22"))
        yield f"| `jaxfin fit-vol` on the 2023 SPX chain | {later} | {first} | | | | | |"
