"""A Heston surface and the DAX fit, beside QuantLib."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyfeng
import QuantLib as ql  # noqa: N813

import calibration
import jaxfin as jf
from benchmarks.harness import DATA, race, row
from tests import references


def surface() -> Iterator[str]:
    """The error is the largest one, over the spot, against brute-force quadrature."""
    days, strikes = np.linspace(36, 730, 10).round(), np.linspace(70, 130, 100)
    parameters = 0.04, 1.5, 0.05, 0.7, -0.7
    engine = ql.ExponentialFittingHestonEngine(references.heston_model(100, *parameters))
    theirs = [references.option(k, d, True, engine) for d in days for k in strikes]
    option, model = jf.European(strikes, days[:, None] / 365, True), jf.Heston(100, *parameters)

    def quantlib() -> None:
        for contract in theirs:
            contract.recalculate()

    times = race({"ours": lambda: jf.price(option, model), "theirs": quantlib}, calls=30)
    exact = np.ravel(
        [references.heston_quadrature(strikes / 100, d / 365, *parameters) for d in days]
    )
    errors = [
        np.abs(np.ravel(x) / 100 - exact).max()
        for x in (times["ours"].result, [c.NPV() for c in theirs])
    ]
    yield row(
        "Heston, 10 expiries by 100 strikes",
        times["ours"],
        "QuantLib, exponential fitting",
        times["theirs"],
        errors,
    )


def dax_fit() -> Iterator[str]:
    """The error is the sum of squared vol points that each side reaches."""
    path = DATA / "dax_2002-07-05_implied_vols.csv"
    if not path.exists():
        yield "| Heston fit to the DAX surface | skipped: the quotes are not in ../shared/data |"
        return
    table, start = pd.read_csv(path), (0.1, 1.0, 0.1, 0.5, -0.5)
    options, guess = (
        jf.European(table.strike, table.days / 365, True),
        jf.Heston(4468.17, *start, table.zero_rate),
    )

    nodes = table.groupby("days").zero_rate.first()
    dates = [references.TODAY + int(d) for d in [0, *nodes.index]]
    rates = ql.YieldTermStructureHandle(
        ql.ZeroCurve(dates, [nodes.iloc[0], *nodes], ql.Actual365Fixed())
    )
    none, spot = references.flat(0.0), ql.QuoteHandle(ql.SimpleQuote(4468.17))
    model = ql.HestonModel(ql.HestonProcess(rates, none, spot, *start))
    engine, first, helpers = ql.AnalyticHestonEngine(model, 64), model.params(), []
    for quote in table.itertuples():
        terms = (
            ql.Period(quote.days, ql.Days),
            ql.NullCalendar(),
            4468.17,
            quote.strike,
            ql.QuoteHandle(ql.SimpleQuote(quote.vol)),
        )
        helpers.append(
            ql.HestonModelHelper(*terms, rates, none, ql.BlackCalibrationHelper.ImpliedVolError)
        )
        helpers[-1].setPricingEngine(engine)

    def quantlib() -> None:
        model.setParams(first)
        model.calibrate(
            helpers,
            ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8),
            ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8),
        )

    times = race(
        {
            "ours": lambda: calibration.fit(guess, options, vols=table.vol).residuals,
            "theirs": quantlib,
        },
        calls=7,
    )
    errors = [
        f"{1e4 * np.sum(np.square(r)):.3f}"
        for r in (times["ours"].result, [h.calibrationError() for h in helpers])
    ]
    yield row(
        "Heston fit to the DAX surface",
        times["ours"],
        "QuantLib, Levenberg-Marquardt",
        times["theirs"],
        errors,
    )


def paths() -> Iterator[str]:
    """The error is that of the one estimate, so it is mostly sampling noise."""
    count, steps = 200_000, 50
    option, model = jf.European(100, 1, True), jf.Heston(100, 0.04, 1.5, 0.05, 0.7, -0.7)
    method = jf.MonteCarlo(1, count, steps, antithetic=True)
    peer = pyfeng.HestonMcAndersen2008(0.04, vov=0.7, rho=-0.7, mr=1.5, theta=0.05)

    def theirs() -> float:
        peer.configure(n_path=count, dt=1 / steps, rn_seed=1, antithetic=True)
        return peer.price(100.0, 100.0, 1.0)

    times = race({"ours": lambda: jf.price(option, model, method), "theirs": theirs}, calls=3)
    errors = [abs(timing.result - jf.price(option, model)) for timing in times.values()]
    yield row(
        "Heston, 200,000 paths of 50 steps", times["ours"], "PyFENG, QE", times["theirs"], errors
    )
