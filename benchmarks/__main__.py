"""Run every benchmark, or those named on the command line, and print a Markdown table."""

import os
import platform
import sys
from importlib.metadata import version

import jax

from benchmarks import (
    american,
    black_scholes,
    books,
    cold,
    heston,
    sizes,
    svensson,
    swaps,
    swaptions,
)
from benchmarks.harness import HEADER

JOBS = {
    "prices": black_scholes.prices,
    "greeks": black_scholes.greeks,
    "one-price": black_scholes.one_price,
    "implied-vols": black_scholes.implied_vols,
    "heston": heston.surface,
    "dax": heston.dax_fit,
    "spx": heston.spx_fit,
    "svensson": svensson.history,
    "american": american.prices,
    "heston-paths": heston.paths,
    "swaps": swaps.bucket_risk,
    "swaptions": swaptions.hull_white,
    "read-book": books.reading,
    "book-memory": books.memory,
    "book-risk": books.first_order,
    "scenarios": books.scenarios,
    "cold": cold.fit_vol,
    "sizes": sizes.plot,
}

names = sys.argv[1:] or list(JOBS)
if unknown := set(names) - JOBS.keys():
    sys.exit(f"no benchmark {min(unknown)!r}; there are {', '.join(JOBS)}")
packages = ", ".join(
    f"{name} {version(name)}" for name in ("jax", "QuantLib", "fast-vollib", "pyfeng", "pandas")
)
devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
print(f"{os.cpu_count()} cores, {platform.machine()}; JAX on {devices}; {packages}\n\n{HEADER}")
for name in names:
    for line in JOBS[name]():
        print(line, flush=True)
