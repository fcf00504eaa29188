"""A Bermudan swaption's risk to every swap and swaption quote, from one gradient.

    python examples/bermudan_risk.py SWAP_QUOTES SWAPTION_VOLS DATE

The files hold SOFR swap quotes, and a matrix of at-the-money normal vols, of that date.
"""

import sys

import jax
import numpy as np

import calibration
import jaxfin as jf
from jaxfin import io

NOTIONAL, BASIS_POINT = 10_000_000, 1e-4

swap_file, vol_file, today = sys.argv[1:]
table, matrix = io.read_swap_quotes(swap_file).frame, io.read_swaption_vols(vol_file).frame
table = table[table.type == "swap"]
swaps = jf.Swap.from_tenors(today, table.tenor, table.rate, "sofr")
swaptions = calibration.quoted_swaptions(matrix, today, "sofr")
start, end = np.datetime64(today) + np.array([367, 4020], "timedelta64[D]")
bermudan = jf.BermudanSwaption.from_dates(today, start, end, 0.04, "sofr")


def value(rates, vols):
    curve = calibration.bootstrap(swaps.replace(rate=rates)).model
    quoted = jf.at_the_money(swaptions, curve)
    model = calibration.fit(jf.HullWhite(curve, 0.05, 0.01), quoted, normal_vols=vols).model
    return NOTIONAL * jf.price(bermudan, model)


risk = jax.jit(jax.value_and_grad(value, argnums=(0, 1)))
price, (by_rate, by_vol) = risk(table.rate.to_numpy(), matrix.vol.to_numpy())

print(f"A payer at 4% for ten years from {start}, on {NOTIONAL:,}: {price:,.0f}\n")
deltas = table[["tenor"]].assign(per_bp=(BASIS_POINT * by_rate).round() + 0)
print(deltas[deltas.per_bp != 0].to_string(index=False))
print(f"\nPer basis point of each vol, {BASIS_POINT * by_vol.sum():,.0f} in all:\n")
vegas = matrix.assign(vega=BASIS_POINT * by_vol).round(2)
print(vegas.pivot(index="expiry", columns="tenor", values="vega").round(1).to_string())
