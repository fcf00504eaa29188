"""Bootstrap an issuer's survival curve from synthetic default swaps, and value its bonds on it."""

import numpy as np

import calibration
import jaxfin as jf

RATE, YEARS = 0.04, np.array([1, 3, 5, 7, 10])
spreads = np.array([60, 95, 130, 150, 165]) / 1e4
quotes = jf.CDS.from_years(YEARS, spreads)
issuer = calibration.bootstrap_credit(quotes, rate=RATE, recovery=0.4).model

bonds = jf.CouponBond(YEARS, coupon=0.05)
prices = jf.price(bonds, issuer)
columns = {
    "years": YEARS,
    "CDS, bp": 1e4 * spreads,
    "default, %": 100 * issuer.default_probability(YEARS),
    "5% bond": 100 * prices,
    "z-spread, bp": 1e4 * jf.z_spread(bonds, prices, jf.FlatCurve(RATE)),
    "jump, %": 100 * jf.jump_to_default(bonds, issuer),
}
print(*(f"{name:>13}" for name in columns))
for row in zip(*columns.values(), strict=True):
    print(*(f"{x:13.2f}" for x in row))
