"""The same synthetic curves and fixings here and in QuantLib."""

import dataclasses

import numpy as np
import QuantLib as ql  # noqa: N813

import jaxfin as jf
from jaxfin.dates import CONVENTIONS
from jaxfin.dates.days import DAY
from tests.references import date

TODAY = np.datetime64("2024-05-15")
# QuantLib dates SOFR swaps on the days that have a fixing.
AS_QUANTLIB = CONVENTIONS | {"sofr": dataclasses.replace(CONVENTIONS["sofr"], calendar="sofr")}
_DAYS = np.array([90, 400, 1500, 4000, 20000])


def curves(rates, today=TODAY):
    ql.Settings.instance().evaluationDate = date(today)
    theirs = ql.DiscountCurve(
        [date(today + d * DAY) for d in [0, *_DAYS]],
        [1, *np.exp(-np.array(rates) * _DAYS / 365)],
        ql.Actual365Fixed(),
    )
    return jf.InterpolatedCurve(_DAYS / 365, rates), ql.YieldTermStructureHandle(theirs)


def fixings(index, today=TODAY):
    index.clearFixings()
    days = [day for day in today - np.arange(1, 800) * DAY if index.isValidFixingDate(date(day))]
    rates = np.random.default_rng(0).uniform(-0.005, 0.05, len(days))
    index.addFixings(list(map(date, days)), list(rates))
    return dict(zip(days, rates, strict=True))
