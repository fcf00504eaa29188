"""Prices from code that shares nothing with the library."""

from types import SimpleNamespace

import mpmath as mp
import numpy as np
import QuantLib as ql  # noqa: N813
from scipy import integrate

TODAY = ql.Date(2, 1, 2024)


def black_scholes(spot, strike, t, vol, rate, dividend, is_call):
    """In mpmath's working precision."""
    spot, strike, t, vol, rate, dividend = map(mp.mpf, (spot, strike, t, vol, rate, dividend))
    forward, stdev, w = spot * mp.exp((rate - dividend) * t), vol * mp.sqrt(t), 1 if is_call else -1
    d1 = mp.log(forward / strike) / stdev + stdev / 2
    return w * mp.exp(-rate * t) * (forward * mp.ncdf(w * d1) - strike * mp.ncdf(w * (d1 - stdev)))


def date(day):
    return ql.DateParser.parseISO(str(day))


def as_dates(dates):
    return np.array([day.ISO() for day in dates], "datetime64[D]")


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def process(spot, vol, rate=0.0, dividend=0.0):
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(vol), ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(spot))),
        flat(float(dividend)),
        flat(float(rate)),
        ql.BlackVolTermStructureHandle(vols),
    )


def side(is_call):
    return ql.Option.Call if is_call else ql.Option.Put


def vanilla(strike, is_call):
    return ql.PlainVanillaPayoff(side(is_call), float(strike))


def european(days):
    return ql.EuropeanExercise(TODAY + int(days))


def value(contract, engine):
    contract.setPricingEngine(engine)
    return contract.NPV()


def american(strike, days, is_call, engine):
    contract = ql.VanillaOption(
        vanilla(strike, is_call), ql.AmericanExercise(TODAY, TODAY + int(days))
    )
    contract.setPricingEngine(engine)
    return contract


def random_market(count, seed=0, lowest_rate=-0.02):
    """Options on a spot of 100, from a day to five years, with strikes within two deviations."""
    random = np.random.default_rng(seed)
    days = np.where(
        random.random(count) < 0.5,
        random.integers(1, 1826, count),
        np.round(1825 ** random.random(count)),
    )
    vol = 0.05 * 20 ** random.random(count)
    reach = np.minimum(vol * np.sqrt(days / 365), 0.4)
    return SimpleNamespace(
        days=days,
        t=days / 365,
        vol=vol,
        reach=reach,
        strike=100 * np.exp(random.uniform(-2, 2, count) * reach),
        is_call=random.random(count) < 0.5,
        rate=random.uniform(lowest_rate, 0.12, count),
        dividend=random.uniform(lowest_rate, 0.12, count) * (random.random(count) < 0.75),
        random=random,
    )


def rows(market, **more):
    """Each row of `random_market` and of more columns, with QuantLib's process for it."""
    columns = {name: x for name, x in vars(market).items() if name != "random"} | more
    for cells in zip(*columns.values(), strict=True):
        row = SimpleNamespace(**{name: x.item() for name, x in zip(columns, cells, strict=True)})
        row.process = process(100, row.vol, row.rate, row.dividend)
        yield row


def differences(price, h=2e-3):
    """Greeks by differences of `price(spot, vol, rate)`, which takes the changes in the three."""

    def along(axis, step):
        far_down, down, up, far_up = (price(*(n * step * np.eye(3)[axis])) for n in (-2, -1, 1, 2))
        first = (8 * (up - down) - far_up + far_down) / (12 * step)
        return first, (16 * (up + down) - far_up - far_down - 30 * price(0, 0, 0)) / (12 * step**2)

    (delta, gamma), (vega, volga), (rho, _) = along(0, 100 * h), along(1, h / 2), along(2, h / 2)
    return {"delta": delta, "gamma": gamma, "vega": vega, "volga": volga, "rho": rho}


def heston_model(spot, v0, kappa, theta, sigma, rho, rate=0.0, dividend=0.0):
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.HestonModel(
        ql.HestonProcess(flat(rate), flat(dividend), quote, v0, kappa, theta, sigma, rho)
    )


def option(strike, days, is_call, engine):
    contract = ql.VanillaOption(vanilla(strike, is_call), european(days))
    contract.setPricingEngine(engine)
    return contract


def heston_adaptive(strikes, days, is_call, *parameters):
    """By QuantLib's adaptive Gauss-Lobatto engine."""
    engine = ql.AnalyticHestonEngine(heston_model(*parameters), 1e-13, 200_000)
    return np.array([option(k, days, c, engine).NPV() for k, c in np.broadcast(strikes, is_call)])


def heston_quadrature(strikes, t, v0, kappa, theta, sigma, rho):
    """Calls on a forward of 1, by brute force: 24 Gauss points to every two waves."""

    def transform(u):
        u = np.asarray(u, np.clongdouble) - 0.5j
        x, q = kappa - 1j * rho * sigma * u, u * (u + 1j)
        d = np.sqrt(x * x + sigma**2 * q)
        root, decay = -q / (x + d), np.exp(-d * t)
        g = root * sigma**2 / (x + d)
        y = g * (1 - decay) / (1 - g)
        log = np.where(abs(y) < 1e-4, y - y**2 / 2 + y**3 / 3 - y**4 / 4, np.log(1 + y))
        return np.exp(
            kappa * theta * (root * t - 2 * log / sigma**2)
            + v0 * root * (1 - decay) / (1 - g * decay)
        )

    end = 1.0
    while abs(transform(end)) / end > 1e-16:
        end *= 1.3
    logs = -np.log(strikes)
    frequency = abs(logs).max() + (sigma > 0.05) * abs(rho) * (v0 + kappa * theta * t) / sigma
    edges = [0.0]
    while edges[-1] < end:
        edges.append(edges[-1] + min(0.1 + 0.2 * edges[-1], 12 / frequency))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half = np.diff(edges)[:, None] / 2
    u = (np.array(edges)[:-1, None] + half * (1 + nodes)).ravel()
    terms = (transform(u) / (u * u + 0.25) * (half * weights).ravel()).astype(complex)
    return 1 - np.sqrt(strikes) / np.pi * np.array(
        [(terms * np.exp(1j * u * k)).real.sum() for k in logs]
    )


def by_quadrature(payoff, forward, stdev, kinks=()):
    def integrand(z):
        return (
            payoff(forward * np.exp(stdev * z - stdev**2 / 2))
            * np.exp(-z * z / 2)
            / np.sqrt(2 * np.pi)
        )

    points = [z for kink in kinks if abs(z := np.log(kink / forward) / stdev + stdev / 2) < 12]
    return integrate.quad(
        integrand, -12, 18, points=[0, *points], epsabs=1e-11, epsrel=1e-12, limit=200
    )[0]


def black(forward, strike, stdev, is_call):
    return ql.blackFormula(side(is_call), float(strike), float(forward), float(stdev))
