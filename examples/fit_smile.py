"""Fit Black-Scholes and Heston to an option chain, and draw both against the quotes.

    python examples/fit_smile.py [CHAIN]

Without a file it takes the demo's synthetic chain. The plot goes to fit_smile.png.
"""

import sys
from importlib.resources import files

from matplotlib.figure import Figure

import calibration
import jaxfin as jf
from jaxfin import io

path = sys.argv[1] if sys.argv[1:] else files("jaxfin_cli") / "data" / "synthetic_chain.csv"
chain = io.read_chain(path)
flat, heston = (calibration.fit_chain(kind, chain) for kind in (jf.BlackScholes, jf.Heston))
print(f"RMSE in vol points: Black-Scholes {100 * flat.rmse:.2f}, Heston {100 * heston.rmse:.2f}")
for name, error in heston.standard_errors.items():
    print(f"{name:>6} {getattr(heston.model, name):8.4f} +- {error:.4f}")

figure = Figure(figsize=(7.5, 3.2), layout="constrained")
axes = figure.subplots()
expiries = list(heston.quotes.sort_values("strike").groupby("years"))
for years, quotes in expiries[:: -(-len(expiries) // 5)]:
    (line,) = axes.plot(quotes.strike, 100 * quotes.model_vol, label=f"{365 * years:.0f} days")
    axes.plot(quotes.strike, 100 * quotes.vol, ".", color=line.get_color())
axes.axhline(100 * flat.model.vol, color="grey", linestyle=":", label="Black-Scholes")
axes.set(xlabel="strike", ylabel="implied vol, %")
axes.set_title(
    f"Heston (lines) fitted to {'quotes' if sys.argv[1:] else 'synthetic quotes'} (dots)"
)
axes.legend()
figure.savefig("fit_smile.png")
