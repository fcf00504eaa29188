"""A knock-out call's delta and gamma up to its barrier, by formula, by PDE and by simulation.

The plot goes to barrier_greeks.png.
"""

import numpy as np
from matplotlib.figure import Figure

import jaxfin as jf

option = jf.Barrier(strike=100, expiry=0.5, is_call=True, barrier=125, is_up=True, is_in=False)
model, names = jf.BlackScholes(np.linspace(76, 124, 33), 0.2, 0.03), ["delta", "gamma"]
exact, solved, simulated = (
    jf.greeks(option, model, method, names=names)
    for method in (jf.Analytic(), jf.PDE(), jf.MonteCarlo(key=0, paths=100_000, steps=1))
)

figure = Figure(figsize=(9, 3.5), layout="constrained")
for axes, name in zip(figure.subplots(1, 2), names, strict=True):
    axes.plot(model.spot, exact[name], "k", linewidth=1, label="formula")
    axes.plot(model.spot, solved[name], "o", fillstyle="none", label="PDE")
    errors = 2 * simulated.standard_error[name]
    axes.errorbar(model.spot, simulated[name], errors, fmt=".", label="simulation, 2 errors")
    axes.set(title=name, xlabel="spot")
axes.legend()
figure.savefig("barrier_greeks.png")
