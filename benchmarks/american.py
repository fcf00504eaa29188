"""American options, beside QuantLib."""

from collections.abc import Iterator

import numpy as np
import QuantLib as ql  # noqa: N813

import jaxfin as jf
from benchmarks.harness import race, row
from tests import references

COUNT, CHECKED = 10_000, 1_000


def prices() -> Iterator[str]:
    """The error is the largest one on a spot of 100, against QuantLib at high precision."""
    market = references.random_market(COUNT, lowest_rate=0)
    rows = list(references.rows(market))

    def contracts(scheme: object, count: int) -> list[ql.VanillaOption]:
        return [
            references.american(
                r.strike, r.days, r.is_call, ql.QdFpAmericanEngine(r.process, scheme)
            )
            for r in rows[:count]
        ]

    theirs = contracts(ql.QdFpAmericanEngine.accurateScheme(), COUNT)
    option = jf.American(market.strike, market.t, market.is_call)
    model = jf.BlackScholes(100, market.vol, market.rate, market.dividend)

    def quantlib() -> None:
        for contract in theirs:
            contract.recalculate()

    times = race({"ours": lambda: jf.price(option, model), "theirs": quantlib}, calls=2)
    exact = [c.NPV() for c in contracts(ql.QdFpAmericanEngine.highPrecisionScheme(), CHECKED)]
    results = np.asarray(times["ours"].result), np.array([c.NPV() for c in theirs])
    errors = [np.abs(x[:CHECKED] - exact).max() for x in results]
    yield row(
        "10,000 American options", times["ours"], "QuantLib, QdFp accurate", times["theirs"], errors
    )
