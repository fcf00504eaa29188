"""When to exercise an American put, and what that right is worth.

The plot goes to early_exercise.png.
"""

import numpy as np
from matplotlib.figure import Figure

import jaxfin as jf

rates, years, spots = (
    np.array([0.02, 0.05, 0.1]),
    np.linspace(0.002, 2, 200),
    np.linspace(60, 130, 200),
)
models = jf.BlackScholes(100, 0.25, rates[:, None])
boundaries = jf.exercise_boundary(jf.American(100, years, False), models)
american, european = (
    jf.price(kind(100, 1, False), models.replace(spot=spots)) for kind in (jf.American, jf.European)
)

figure = Figure(figsize=(9, 3.5), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(years, boundaries.T, label=[f"rate {rate:.0%}" for rate in rates])
left.set(title="Exercise a put at 100 below this spot", xlabel="years to expiry")
left.legend()
right.plot(spots, (american - european).T)
right.set(title="American less European, at one year", xlabel="spot")
figure.savefig("early_exercise.png")
