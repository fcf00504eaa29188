"""Revalue a synthetic book of options over a grid of moves in the spot and the vol.

The plot goes to stress_book.png.
"""

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

import jaxfin as jf
from jaxfin.portfolio import Book, Market, Scenario, revalue, stress

market = Market("2026-03-18", {"ABC": jf.Heston(100, 0.04, 1.5, 0.05, 0.7, -0.7, rate=0.04)})
book = Book(  # A straddle sold, with its wings bought back.
    {
        "type": "european",
        "underlying": "ABC",
        "expiry": "2026-09-18",
        "quantity": [1000, -1000, -1000, 1000],
        "strike": [85, 100, 100, 115],
        "call_put": ["put", "put", "call", "call"],
    }
)
for name, total in revalue(book, market).total.items():
    print(f"{name:>6} {total:12,.1f}")

spots, vols = np.linspace(-0.3, 0.3, 31), np.linspace(-0.1, 0.2, 16)
pnl = stress(book, market, Scenario(spot=spots, vol=vols[:, None])).pnl

figure = Figure(figsize=(7, 3.8), layout="constrained")
axes = figure.subplots()
figure.colorbar(axes.pcolormesh(100 * spots, 100 * vols, pnl, cmap="RdBu", norm=CenteredNorm()))
axes.set(title="Profit", xlabel="move in the spot, %", ylabel="move in the vol, points")
figure.savefig("stress_book.png")
