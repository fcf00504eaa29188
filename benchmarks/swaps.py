"""The value of 10,000 SOFR swaps and their risk to 32 quotes, beside bumping in QuantLib."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import QuantLib as ql  # noqa: N813

import calibration
import jaxfin as jf
from benchmarks.harness import DATA, once, race, row
from jaxfin import io
from jaxfin.dates import CONVENTIONS
from jaxfin.dates.days import DAY
from tests.references import date

TODAY, COUNT, BUMP = np.datetime64("2026-03-18"), 10_000, 1e-7
SOFR = dataclasses.replace(CONVENTIONS["sofr"], calendar="sofr")  # QuantLib's dates.


def bucket_risk() -> Iterator[str]:
    """The error is the largest gap between the two sides, over the largest figure."""
    path = DATA / "sofr_ois_quotes_2026-03-18.csv"
    if not path.exists():
        yield "| 10,000 swaps | skipped: the quotes are not in ../shared/data |"
        return
    table, random = io.read_swap_quotes(path).frame, np.random.default_rng(0)
    start = TODAY + random.integers(2, 365, COUNT) * DAY
    end = start + random.integers(365, 30 * 365, COUNT) * DAY
    rate, size = random.uniform(0.03, 0.045, COUNT), random.normal(0, 1e6, COUNT)

    ql.Settings.instance().evaluationDate = date(TODAY)
    quotes, handle = (
        [ql.SimpleQuote(q) for q in table.rate],
        ql.RelinkableYieldTermStructureHandle(),
    )
    rules = {"telescopicValueDates": True, "paymentLag": 2, "pillar": ql.Pillar.MaturityDate}
    helpers = [ql.DepositRateHelper(ql.QuoteHandle(quotes[0]), ql.Sofr())]
    helpers += [
        ql.OISRateHelper(2, ql.Period(tenor), ql.QuoteHandle(q), ql.Sofr(), **rules)
        for tenor, q in zip(table.tenor[1:], quotes[1:], strict=True)
    ]
    handle.linkTo(ql.PiecewiseLogLinearDiscount(date(TODAY), helpers, ql.Actual365Fixed()))
    index, engine, roll = ql.Sofr(handle), ql.DiscountingSwapEngine(handle), ql.ModifiedFollowing
    calendar = index.fixingCalendar()

    def build_one(first: ql.Date, last: ql.Date, fixed: float) -> ql.Swap:
        dates = ql.Schedule(
            first,
            last,
            ql.Period(1),
            calendar,
            roll,
            roll,
            ql.DateGeneration.Backward,
            calendar.isEndOfMonth(first),
        )
        swap = ql.OvernightIndexedSwap(
            ql.Swap.Payer,
            1,
            dates,
            fixed,
            ql.Actual360(),
            index,
            0,
            2,
            ql.Following,
            calendar,
            True,
        )
        swap.setPricingEngine(engine)
        return swap

    built = once(
        lambda: [build_one(date(a), date(b), r) for a, b, r in zip(start, end, rate, strict=True)]
    )

    def total() -> float:
        return size @ [swap.NPV() for swap in built.result]

    def bump_each() -> list[float]:
        figures = [total()]
        for quote in quotes[1:]:
            quote.setValue(quote.value() + BUMP)
            figures.append((total() - figures[0]) / BUMP)
            quote.setValue(quote.value() - BUMP)
        return figures

    total()
    theirs = once(bump_each)
    book = race({"ours": lambda: jf.Swap.from_dates(TODAY, start, end, rate, SOFR)}, calls=1)[
        "ours"
    ]
    instruments = calibration.quoted_instruments(table, TODAY, SOFR)
    ours = race({"ours": lambda: calibration.quote_risk(book.result, instruments, quantity=size)})[
        "ours"
    ]
    gaps = (
        abs(ours.result.value / theirs.result[0] - 1),
        np.abs(ours.result.sensitivities[1:] - np.array(theirs.result[1:])).max()
        / np.abs(theirs.result[1:]).max(),
    )
    yield row(
        "10,000 swaps: value and 32 quote risks",
        ours,
        "QuantLib, bumping",
        theirs,
        (f"gap {gaps[0]:.0e} in value", f"gap {gaps[1]:.0e} in risk"),
    )
    yield row("Building those swaps from their dates", book, "QuantLib", built, ("", ""))
