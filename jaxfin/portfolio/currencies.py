"""Which currency each position is in, and the exchange rates that lead to the reporting one."""

from typing import Any, NamedTuple

import numpy as np

from jaxfin.core.arrays import Floats, Integers
from jaxfin.core.packing import factorize
from jaxfin.portfolio.market import Market, currency_code
from jaxfin.portfolio.terms import Terms

_COMMON = frozenset(
    [
        "AED",
        "ARS",
        "AUD",
        "BRL",
        "CAD",
        "CHF",
        "CLP",
        "CNH",
        "CNY",
        "COP",
        "CZK",
        "DKK",
        "EUR",
        "GBP",
        "HKD",
        "HUF",
        "IDR",
        "ILS",
        "INR",
        "JPY",
        "KRW",
        "MXN",
        "MYR",
        "NOK",
        "NZD",
        "PEN",
        "PHP",
        "PLN",
        "RON",
        "RUB",
        "SAR",
        "SEK",
        "SGD",
        "THB",
        "TRY",
        "TWD",
        "USD",
        "XAG",
        "XAU",
        "ZAR",
    ]
)

Route = tuple[tuple[str, int], ...]
"""The exchange rates whose spots multiply (1) or divide (-1) an amount."""


def pairs(market: Market) -> dict[str, tuple[str, str]]:
    """The models that are exchange rates: "EURUSD" is the price in USD of one EUR."""
    known = _COMMON | {*market.currencies.values(), market.currency}
    halves = {name: name.upper().replace("/", "") for name in market.models}
    return {
        name: (code[:3], code[3:])
        for name, code in halves.items()
        if {code[:3], code[3:]} <= known
        and np.shape(getattr(market.models[name], "spot", [])) == ()
    }


def spot_of(market: Market, name: str) -> float:
    return float(market.models[name].spot)  # type: ignore[attr-defined]


def _route(market: Market, start: str, end: str) -> Route | None:
    """The shortest, if there is any."""
    routes: dict[str, Route] = {start: ()}
    edges = [
        (a, b, (name, w))
        for name, pair in pairs(market).items()
        for (a, b), w in [(pair, 1), (pair[::-1], -1)]
    ]
    while end not in routes:
        found = {
            b: (*routes[a], step) for a, b, step in edges[::-1] if a in routes and b not in routes
        }
        if not found:
            return None
        routes |= found
    return routes[end]


class Conversion(NamedTuple):
    currency: str | None
    """The reporting currency. Where none is stated anywhere, values are added as they are."""
    codes: Integers
    """For each position, its place among the `routes`."""
    routes: list[Route]

    def rates(self, market: Market) -> Floats:
        """For each route."""
        return np.array(
            [np.prod([spot_of(market, n) ** w for n, w in route]) for route in self.routes]
        )


def conversion(
    terms: Terms, codes: Integers, underlyings: list[str], asked: str | None
) -> Conversion:
    """`codes` are the positions' places among the `underlyings`. Those with no rate are failed."""
    market, book = terms.market, terms.book
    reporting = market.currency if asked is None else currency_code(asked)
    stated, texts = (
        factorize(book.column("currency")) if book.has("currency") else (0 * codes, [""])
    )
    if not (reporting or market.currencies or any(texts)):
        return Conversion(None, 0 * codes, [()])

    implied = {name: quote for name, (_, quote) in pairs(market).items()} | dict(market.currencies)
    for name, fields in market.links.items():
        for field in ("rate", "curve", "discounting"):
            if fields.get(field) in implied:
                implied.setdefault(name, implied[fields[field]])
    own: Any = np.array([implied.get(name, "") for name in underlyings], object)[codes]
    given: Any = np.array([text.strip().upper() for text in texts], object)[stated]
    terms.fail(
        (own != "") & (given != "") & (own != given),
        "its currency is not that of its underlying, {}",
        own,
    )
    places, names = factorize(np.where(own != "", own, given))

    known = sorted(filter(None, names))
    if reporting is None and len(known) > 1:
        raise ValueError(
            f"{book.source}: it is in {', '.join(known)}: choose a --currency to report in"
        )
    reporting = reporting or next(iter(known), None)
    routes: list[Route] = []
    for place, name in enumerate(names):
        route = _route(market, name, reporting) if name and reporting else ()
        if not name and set(known) - {reporting}:
            in_market = np.array([x in market.models for x in underlyings], bool)[codes]
            terms.fail(
                (places == place) & in_market,
                "its currency is not given, in the book or in the market",
            )
        if route is None:
            terms.fail(
                places == place,
                f"the market has no exchange rate, such as {name}{reporting}, to convert it",
            )
        routes.append(route or ())
    return Conversion(reporting, places, routes)
