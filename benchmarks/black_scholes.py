"""Black-Scholes: a million beside each backend of fast-vollib, and one beside QuantLib."""

import importlib.util
from collections.abc import Iterator
from functools import partial

import fast_vollib
import mpmath
import numpy as np
import QuantLib as ql  # noqa: N813

import jaxfin as jf
from benchmarks.harness import race, row
from tests import references
from tests.references import black_scholes

BACKENDS = [name for name in ("numpy", "numba", "jax", "torch") if importlib.util.find_spec(name)]
SPOT, STRIKE, EXPIRY, VOL, RATE, DIVIDEND = (
    np.random.default_rng(0)
    .uniform([80, 80, 0.1, 0.1, 0, 0], [120, 120, 2, 0.5, 0.05, 0.03], (10**6, 6))
    .T.copy()
)
IS_CALL = STRIKE > SPOT
FLAG = np.where(IS_CALL, "c", "p")


def build() -> tuple[jf.European, jf.BlackScholes]:
    return jf.European(STRIKE, EXPIRY, IS_CALL), jf.BlackScholes(SPOT, VOL, RATE, DIVIDEND)


def prices() -> Iterator[str]:
    """The error is the largest relative one, against mpmath, on the first 2,000."""
    option, model = build()
    peer = partial(
        fast_vollib.fast_black_scholes_merton,
        FLAG,
        SPOT,
        STRIKE,
        EXPIRY,
        RATE,
        VOL,
        DIVIDEND,
        return_as="numpy",
    )
    ours = {
        "": lambda: jf.price(option, model),
        ", objects built in the call": lambda: jf.price(*build()),
    }
    times = race(ours | {name: partial(peer, backend=name) for name in BACKENDS}, calls=9)
    best = min(BACKENDS, key=lambda name: times[name].warm)
    with mpmath.workdps(40):
        columns = (x[:2000] for x in (SPOT, STRIKE, EXPIRY, VOL, RATE, DIVIDEND, IS_CALL))
        exact = np.array([float(black_scholes(*terms)) for terms in zip(*columns, strict=True)])
    for name in ours:
        errors = [np.abs(times[side].result[:2000] / exact - 1).max() for side in (name, best)]
        yield row(
            f"1M Black-Scholes prices{name}",
            times[name],
            f"fast-vollib, {best}",
            times[best],
            errors,
        )


def greeks() -> Iterator[str]:
    """The error is the largest relative one of any Greek, against mpmath, on the first 200."""
    option, model = build()
    terms = FLAG, SPOT, STRIKE, EXPIRY, RATE, VOL, DIVIDEND

    def alone(backend: str) -> dict[str, np.ndarray]:
        settings = {"model": "black_scholes_merton", "return_as": "dict", "backend": backend}
        return fast_vollib.get_all_greeks(*terms, **settings)

    def priced(backend: str) -> dict[str, np.ndarray]:
        price = fast_vollib.fast_black_scholes_merton(*terms, return_as="numpy", backend=backend)
        return {"price": price, **alone(backend)}

    peers = {
        f"{name}, {x.__name__}": partial(x, name) for name in BACKENDS for x in (alone, priced)
    }
    times = race({"ours": lambda: jf.greeks(option, model)} | peers, calls=9)
    bare, best = (
        min((name for name in peers if name.endswith(x)), key=lambda name: times[name].warm)
        for x in ("alone", "priced")
    )
    # For each: the place of the argument, the order, and the sign and the peer's unit.
    slopes = {
        "delta": (0, 1, 1),
        "gamma": (0, 2, 1),
        "theta": (2, 1, -365),
        "vega": (3, 1, 100),
        "rho": (4, 1, 100),
    }
    errors = []
    for name, (place, order, unit) in slopes.items():
        orders = [order * (n == place) for n in range(6)]
        with mpmath.workdps(40):
            rows = zip(
                *(x[:200] for x in (IS_CALL, SPOT, STRIKE, EXPIRY, VOL, RATE, DIVIDEND)),
                strict=True,
            )
            exact = [
                mpmath.diff(lambda *x, c=c: black_scholes(*x, c), at, orders) for c, *at in rows
            ]
        found = (
            np.sign(unit) * times["ours"].result[name][:200],
            unit * times[best].result[name][:200],
        )
        errors.append(np.abs(np.array(found) / np.array(exact, float) - 1).max(1))
    for job, name, what in [
        ("1M prices with five Greeks", best, "prices and Greeks"),
        ("The same", bare, "Greeks alone"),
    ]:
        peer = f"fast-vollib, {name.partition(',')[0]}, {what}"
        yield row(job, times["ours"], peer, times[name], np.max(errors, 0))


def one_price() -> Iterator[str]:
    """Each side builds its option and model in the call. The error is relative, to mpmath."""

    def ours() -> float:
        return float(
            jf.price(jf.European(105.0, 1.0, True), jf.BlackScholes(100.0, 0.2, 0.03, 0.01))
        )

    def theirs() -> float:
        today, days = references.TODAY, ql.Actual365Fixed()
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(100.0)),
            *(ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.01, 0.03)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)
            ),
        )
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, 105.0), ql.EuropeanExercise(today + 365)
        )
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        return option.NPV()

    ql.Settings.instance().evaluationDate = references.TODAY
    times = race({"ours": ours, "theirs": theirs}, calls=1000)
    with mpmath.workdps(40):
        exact = black_scholes(100, 105, 1, 0.2, 0.03, 0.01, True)
        errors = [float(abs(x.result / exact - 1)) for x in times.values()]
    yield row(
        "One price, objects built in the call", times["ours"], "QuantLib", times["theirs"], errors
    )


def implied_vols() -> Iterator[str]:
    """The error is the largest relative one, against the vols that made the prices."""
    option, model = build()
    quotes = np.asarray(jf.price(option, model))
    peer = partial(
        fast_vollib.fast_implied_volatility,
        quotes,
        SPOT,
        STRIKE,
        EXPIRY,
        RATE,
        FLAG,
        DIVIDEND,
        model="black_scholes_merton",
        return_as="numpy",
    )
    ours = partial(jf.implied_vol, option, quotes, spot=SPOT, rate=RATE, dividend=DIVIDEND)
    times = race({"ours": ours} | {name: partial(peer, backend=name) for name in BACKENDS}, calls=1)
    best = min(BACKENDS, key=lambda name: times[name].warm)
    errors = [np.abs(times[side].result / VOL - 1).max() for side in ("ours", best)]
    yield row("1M implied vols", times["ours"], f"fast-vollib, {best}", times[best], errors)
