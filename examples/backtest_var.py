"""Run a day's VaR through history, and test how often, and how evenly, the loss passed it.

    python examples/backtest_var.py MSFT_PRICES GSPC_PRICES

The files are Yahoo's daily downloads. The book is long a million of the stock and short half a
million of the index, rebalanced daily. The plot goes to backtest_var.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

import jaxfin as jf
from jaxfin import io, risk
from jaxfin.portfolio import Book, Market

CONFIDENCE, WINDOW = 0.99, 500

market = Market("2020-01-01", {"MSFT": jf.Asset(1.0), "GSPC": jf.Asset(1.0)})
book = Book({"type": "stock", "underlying": ["MSFT", "GSPC"], "quantity": [1e6, -5e5]})
histories = io.read_factors({"MSFT": sys.argv[1], "GSPC": sys.argv[2]}, market).histories

print(f"{'On the last 500 days':22}{'VaR':>9}{'shortfall':>11}")
for method in ("historical", "scaled", "monte-carlo", "delta-normal"):
    found = risk.book_var(book, market, histories, method, confidence=CONFIDENCE, window=WINDOW)
    print(f"{method:22}{found.var:9,.0f}{found.expected_shortfall:11,.0f}")

# Each day's VaR knows only the days before it.
whole = risk.book_var(book, market, histories)
pnl, variances = whole.pnl, [np.mean(whole.pnl[:WINDOW] ** 2)]
for gain in pnl[:-1]:
    variances.append(0.94 * variances[-1] + 0.06 * gain**2)
vols = np.sqrt(variances)
plain, standardised = (sliding_window_view(x[:-1], WINDOW) for x in (pnl, pnl / vols))
forecasts = {
    "historical": risk.value_at_risk(plain, CONFIDENCE),
    "scaled": vols[WINDOW:] * risk.value_at_risk(standardised, CONFIDENCE),
    "delta-normal": risk.cornish_fisher(0, plain.std(1), 0, CONFIDENCE).var,
}

dates, losses = whole.dates[WINDOW:], -pnl[WINDOW:]
print(
    f"\n{len(dates):,} days from {dates[0]}: {(1 - CONFIDENCE) * len(dates):.0f} should pass the "
    f"VaR"
)
print(f"{'':14}{'passed':>7}{'Kupiec p':>10}{'Christoffersen p':>18}")
figure = Figure(figsize=(11, 4.5), layout="constrained")
axes = figure.add_subplot(ylabel="loss", title=f"Daily losses and their {CONFIDENCE:.0%} VaR")
axes.plot(dates, losses, ".", color="0.6", markersize=2)
for method, var in forecasts.items():
    passed = losses > np.asarray(var)
    often, evenly = risk.kupiec(passed, CONFIDENCE), risk.christoffersen(passed)
    print(f"{method:14}{passed.sum():7}{often.p_value:10.3f}{evenly.p_value:18.3f}")
    axes.plot(dates, var, linewidth=0.9, label=method)
axes.set_ylim(bottom=0)
axes.legend()
figure.savefig("backtest_var.png", dpi=110)
