"""Fit three curves to a day's par yields, and compare their zero and forward rates.

    python examples/yield_curves.py [PAR_YIELDS]

Without a file it takes the demo's synthetic yields. The plot goes to yield_curves.png.
"""

import sys
from importlib.resources import files

import numpy as np
from matplotlib.figure import Figure

import calibration
import jaxfin as jf
from jaxfin import io

path = sys.argv[1] if sys.argv[1:] else files("jaxfin_cli") / "data" / "synthetic_yields.csv"
history = io.read_yields(path).curves()
years = np.linspace(0.01, history.maturities.max(), 600)

figure = Figure(figsize=(9, 3.5), layout="constrained")
zeros, forwards = figure.subplots(1, 2, sharey=True)
fits = {}
for kind in (jf.NelsonSiegel, jf.Svensson, jf.InterpolatedCurve):
    fit = calibration.fit_curve(kind, history.maturities, par_yields=history.rates[-1])
    fits[kind.__name__] = fit
    print(f"{kind.__name__:18} RMSE {1e4 * fit.rmse:5.2f} bp")
    zeros.plot(years, 100 * fit.model.zero_rate(years), label=kind.__name__)
    forwards.plot(years, 100 * fit.model.forward_rate(years))
zeros.set(title="Zero rates", xlabel="years", ylabel="%")
forwards.set(title="Forward rates", xlabel="years")
zeros.legend()
figure.savefig("yield_curves.png")
