"""The cost of a price against the size of its batch, drawn to docs/batch_size.png."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import fast_vollib
import numpy as np
import QuantLib as ql  # noqa: N813
from matplotlib.figure import Figure

import jaxfin as jf
from benchmarks import black_scholes as inputs
from benchmarks.harness import race
from tests import references

PLOT = Path(__file__).parents[1] / "docs" / "batch_size.png"


def _black_scholes(size: int) -> dict[str, Callable]:
    option, model = (batch[:size].replace() for batch in inputs.build())
    names = "FLAG", "SPOT", "STRIKE", "EXPIRY", "RATE", "VOL", "DIVIDEND"
    terms = [getattr(inputs, name)[:size] for name in names]
    peer = partial(fast_vollib.fast_black_scholes_merton, *terms, return_as="numpy")
    peers = {f"fast-vollib, {name}": partial(peer, backend=name) for name in inputs.BACKENDS}
    return {"jaxfin": partial(jf.price, option, model), **peers}


def _heston(size: int) -> dict[str, Callable]:
    """Up to 100 strikes at each expiry."""
    strikes, parameters = np.linspace(70, 130, min(size, 100)), (0.04, 1.5, 0.05, 0.7, -0.7)
    days = np.linspace(730, 36, size // len(strikes)).round()
    engine = ql.ExponentialFittingHestonEngine(references.heston_model(100, *parameters))
    theirs = [references.option(k, d, True, engine) for d in days for k in strikes]
    option, model = jf.European(strikes, days[:, None] / 365, True), jf.Heston(100, *parameters)
    return {
        "jaxfin": partial(jf.price, option, model),
        "QuantLib, exponential fitting": lambda: sum(not x.recalculate() for x in theirs),
    }


def plot() -> Iterator[str]:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    jobs = {"Black-Scholes": (_black_scholes, 7), "Heston": (_heston, 5)}
    for axes, (title, (contenders, count)) in zip(figure.subplots(1, 2), jobs.items(), strict=True):
        sizes = [10**n for n in range(count)]
        times = [race(contenders(size), calls=3 if size > 1000 else 30) for size in sizes]
        for name in times[0]:
            costs = [
                1e6 * found[name].warm / size for found, size in zip(times, sizes, strict=True)
            ]
            axes.loglog(sizes, costs, "o-", label=name)
        axes.set(title=title, xlabel="options in the batch", ylabel="µs for each, warm")
        axes.grid(alpha=0.25)
        axes.legend()
    figure.savefig(PLOT)
    yield f"\nThe plot is in docs/{PLOT.name}."
