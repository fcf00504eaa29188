"""A small book in two currencies, and its positions priced one by one."""

import numpy as np

import jaxfin as jf
from jaxfin.dates.days import DAY
from jaxfin.portfolio import Book, Market

TODAY = np.datetime64("2024-01-02")
KINDS = ["european", "european", "stock", "zero_bond", "zero_bond", "forward"]
NAMES, SIZES = (
    ["ABC", "DAX", "DAX", "USD", "EUR", "EURUSD"],
    np.array([100, -30, 12, 5000, 3000, -2000.0]),
)
BOOK = Book(
    {
        "type": KINDS,
        "underlying": NAMES,
        "quantity": SIZES,
        "strike": [100, 190, None, None, None, 1.12],
        "expiry": [
            TODAY + 365 * DAY,
            TODAY + 146 * DAY,
            None,
            TODAY + 1460 * DAY,
            TODAY + 2555 * DAY,
            TODAY + 365 * DAY,
        ],
        "call_put": ["call", "put", None, None, None, None],
    },
    labels={"Desk": ["a", "b", "b", "a", "b", "a"]},
)
INPUTS = {
    "abc": 100.0,
    "dax": 200.0,
    "fx": 1.1,
    "vol": 0.2,
    "usd": np.array([0.05, 0.04]),
    "eur": np.array([0.02, 0.03, 0.025]),
}


def market(date=TODAY, **changes):
    x = INPUTS | changes
    usd, eur = jf.InterpolatedCurve([2, 10], x["usd"]), jf.InterpolatedCurve([1, 2, 10], x["eur"])
    models = {
        "ABC": jf.BlackScholes(x["abc"], x["vol"], usd),
        "DAX": jf.BlackScholes(x["dax"], x["vol"] + 0.05, eur),
        "EURUSD": jf.Asset(x["fx"], usd, eur),
        "USD": usd,
        "EUR": eur,
    }
    return Market(date, models, currencies={"USD": "USD", "EUR": "eur"}, currency="USD")


def one_by_one(state, years=0.0, move=lambda name, model: model):
    """The value of each position, in dollars."""
    instruments = [
        jf.European(100, 1 - years, True),
        jf.European(190, max(0.4 - years, 0), False),
        jf.Stock(),
        jf.ZeroBond(4 - years),
        jf.ZeroBond(7 - years),
        jf.Forward(1.12, 1 - years),
    ]
    models = {name: move(name, model) for name, model in state.models.items()}
    prices = np.array(
        [jf.price(x, models[name]) for x, name in zip(instruments, NAMES, strict=True)]
    )
    return SIZES * prices * np.where(np.isin(NAMES, ["DAX", "EUR"]), models["EURUSD"].spot, 1)
