"""A picture of each tool in `jaxfin.equilibrium`, on synthetic numbers, in equilibrium.png.

python examples/equilibrium.py
"""

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxfin as jf
from jaxfin import equilibrium as eq

figure = Figure(figsize=(14, 7), layout="constrained")
places = iter(figure.subplots(2, 4).ravel())


def draw(title, across, x, lines):
    axes = next(places)
    for label, y in lines.items():
        axes.plot(x, y, label=label)
    axes.set(title=title, xlabel=across)
    axes.legend()


ends, strikes = np.array([70, 90, 100, 115, 140]), np.arange(70, 141, 5)
payoffs = np.column_stack([np.ones(5), ends, (ends - 100).clip(0)])
bounds = [eq.price_bounds([0.98, 100, 7], payoffs, (ends - k).clip(0)) for k in strikes]
lines = {"highest": [x.high for x in bounds], "lowest": [x.low for x in bounds]}
draw("Calls, given the one at 100", "strike", strikes, lines)

call, model, edges = jf.European(100, 1, True), jf.BlackScholes(100, 0.2), np.linspace(-6, 6, 61)
runs = {
    n: eq.simulate_hedge(call, model, jf.MonteCarlo(0, 20_000, n), cost=0.001) for n in (12, 52)
}
lines = {f"{n} trades": np.histogram(x.errors, edges, density=True)[0] for n, x in runs.items()}
draw("Density of a hedge's error, with costs", "profit at expiry", edges[1:] - 0.1, lines)

goods, years = eq.TwoGoods(1, [0.06, 0.04], [0.15, 0.25], sigma=[0.03, 0.02]), np.linspace(0, 10)
lines = {"futures": goods.futures(years), "forward": goods.forward(years)}
draw("A consumption good", "years", years, lines)

taxes = np.linspace(0, 0.1)
home = eq.Household(20, 0.1, 0.6, 0.08, 0.12, 0.04, 0.1, 0.11, 0.2, wealth_tax=taxes)
lines = {f"tax vol {x}": home.replace(tax_vol=x).policy().consumption for x in (0, 0.5)}
draw("A household's rate of consumption", "tax on wealth", taxes, lines)

often = np.linspace(0, 0.3)
investor = eq.Investor([0.09], [0.2], 0.02, 0.04, jumps=[[-0.3]], intensity=often[:, None])
lines = {f"aversion {x}": investor.replace(risk_aversion=x).policy().weights for x in (1, 3)}
draw("Weight of a stock that can crash", "crashes a year", often, lines)

economy = eq.CashInAdvance(0.05, 0.1, 0.2, holding_time=0.25, intensity=often)
lines = {f"by {x:.0%}": economy.replace(jump=x).policy().welfare for x in (0.1, 0.5)}
draw("Welfare under devaluations", "devaluations a year", often, lines)


def next_wealth(wealth, spent, age):
    return 1.03 * (wealth + jnp.where(age < 40, 1 + age / 20, 0.5) - spent)


def life(**limits):
    def payoff(wealth, spent, age):
        return 0.97**age * jnp.log(spent)

    plan = eq.optimal_control(payoff, next_wealth, 0, np.ones(60), target=lambda a: a, **limits)
    return plan.controls


lines = {"free to borrow": life(), "with no debt": life(limits=next_wealth)}
draw("Consumption over a life", "years since starting work", np.arange(60), lines)

values = np.linspace(50, 160)
project = eq.Project(jf.BlackScholes(values, 0.3, 0.05, 0.04), cost=100)
lines = {"now or never": project.npv}
lines["may wait 3 years"] = project.defer(3, early=True).expanded_npv
lines["may abandon for 80"] = project.abandon(80, 5, early=True).expanded_npv
draw("A project's expanded NPV", "present value of its cash flows", values, lines)

figure.savefig("equilibrium.png", dpi=100)
print("Wrote equilibrium.png")
