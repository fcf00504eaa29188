"""Bootstrap a SOFR curve from synthetic quotes, and find the swaps that hedge a book of others."""

import numpy as np

import calibration
import jaxfin as jf

TODAY, TENORS = "2026-03-18", ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
quotes = jf.Swap.from_tenors(TODAY, TENORS, [0.036, 0.035, 0.0348, 0.0352, 0.036, 0.0375], "sofr")
starts, ends = ["2026-06-17", "2027-03-17"], ["2030-06-19", "2035-03-21"]
book = jf.Swap.from_dates(TODAY, starts, ends, [0.034, 0.038], "sofr", is_payer=[True, False])

risk = calibration.quote_risk(book, quotes, quantity=np.array([25e6, 10e6]))
# A par swap has risk to its own quote alone: that of its annuity.
curve = calibration.bootstrap(quotes).model
hedges = -risk.sensitivities / jf.price(quotes.annuity, curve)

print(f"The book is worth {risk.value:,.0f}\n\ntenor {'per bp':>10} {'pay fixed on':>14}")
for tenor, slope, notional in zip(TENORS, risk.sensitivities, hedges, strict=True):
    print(f"{tenor:5} {1e-4 * slope:10,.0f} {notional:14,.0f}")
