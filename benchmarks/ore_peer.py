"""ORE's side of the structured benchmarks, as scripted trades. It has its own copy of QuantLib.

`python -m benchmarks.ore_peer TRADE PATHS` prints its price, the spread of that over scrambled
Sobol sequences, and the seconds that its engine spends on one forward and one backward pass.
"""

import datetime
import json
import statistics
import sys
import tempfile
from typing import Any

TODAY, RATE, CORRELATION = datetime.date(2025, 6, 16), 0.03, 0.5
ASSETS = {"A": (100.0, 0.2), "B": (50.0, 0.3), "C": (200.0, 0.25)}
DAYS = {"worst-of": [91 * n for n in range(1, 9)], "target": [28 * n for n in range(1, 25)]}
SCRIPTS = {
    "worst-of": """
NUMBER d, k, worst, missed, alive;
alive = 1;
FOR d IN (1, SIZE(Dates), 1) DO
  worst = 1000;
  FOR k IN (1, SIZE(Assets), 1) DO worst = min(worst, Assets[k](Dates[d]) / Initial[k]); END;
  missed = missed + 0.02;
  IF worst >= 0.8 THEN
    Value = Value + PAY(alive * missed, Dates[d], Dates[d], Ccy);
    missed = 0;
  END;
  IF worst >= 1 THEN Value = Value + PAY(alive, Dates[d], Dates[d], Ccy); alive = 0; END;
END;
IF worst >= 0.6 THEN worst = 1; END;
Value = Value + PAY(alive * worst, Dates[SIZE(Dates)], Dates[SIZE(Dates)], Ccy);
""",
    "target": """
NUMBER d, move, gain, gained, alive;
alive = 1;
FOR d IN (1, SIZE(Dates), 1) DO
  move = Assets[1](Dates[d]) - 97;
  gain = max(move, 0);
  Value = Value + PAY(alive * (min(gain, 20 - gained) + 2 * min(move, 0)), Dates[d], Dates[d], Ccy);
  gained = gained + gain;
  IF gained >= 20 THEN alive = 0; END;
END;
""",
}


def tag(_name: str, *parts: Any, **children: Any) -> str:
    inner = "".join([*map(str, parts), *(tag(name, x) for name, x in children.items())])
    return f"<{_name}>{inner}</{_name.split()[0]}>"


def parameters(**values: Any) -> str:
    return "".join(tag(f'Parameter name="{name}"', x) for name, x in values.items())


def quotes() -> dict[str, float]:
    found = {f"ZERO/RATE/USD/FLAT/A365/{n}Y": RATE for n in (1, 5)}
    for name, (spot, vol) in ASSETS.items():
        found[f"EQUITY/PRICE/{name}/USD"] = spot
        found[f"EQUITY_OPTION/RATE_LNVOL/{name}/USD/5Y/ATMF"] = vol
    return found | {f"CORRELATION/RATE/EQ-{a}/EQ-{b}/1Y/ATM": CORRELATION for a, b in PAIRS}


PAIRS = ["AB", "AC", "BC"]


def curves() -> str:
    def listed(start: str) -> str:
        return "".join(tag("Quote", x) for x in quotes() if x.startswith(start))

    def curve(kind: str, name: str, **children: Any) -> str:
        return tag(kind, CurveId=name, CurveDescription="", **children)

    direct = tag("Direct", Type="Zero", Quotes=listed("ZERO"), Conventions="ZERO")
    flat = curve("YieldCurve", "FLAT", Currency="USD", DiscountCurve="", Segments=direct)
    equity: Any = {"Currency": "USD", "ForecastingCurve": "FLAT", "Type": "NoDividends"}
    spots = (curve("EquityCurve", x, **equity, SpotQuote=f"EQUITY/PRICE/{x}/USD") for x in ASSETS)
    vols = (
        curve(
            "EquityVolatility",
            x,
            Currency="USD",
            DayCounter="A365",
            Constant=listed(f"EQUITY_OPTION/RATE_LNVOL/{x}"),
        )
        for x in ASSETS
    )
    constant: Any = {"CorrelationType": "Generic", "QuoteType": "RATE", "Dimension": "Constant"}
    constant |= {"OptionTenors": "1Y", "DayCounter": "A365", "Calendar": "NullCalendar"}
    constant |= {"BusinessDayConvention": "U", "Extrapolation": "true"}
    links = (
        curve("Correlation", a + b, Index1=f"EQ-{a}", Index2=f"EQ-{b}", **constant)
        for a, b in PAIRS
    )
    return tag(
        "CurveConfiguration",
        YieldCurves=flat,
        EquityCurves="".join(spots),
        EquityVolatilities="".join(vols),
        Correlations="".join(links),
    )


def market() -> str:
    def group(kind: str, each: str, entries: dict[str, str]) -> str:
        return tag(f'{kind} id="default"', *(tag(f'{each}="{k}"', x) for k, x in entries.items()))

    return tag(
        "TodaysMarket",
        group("DiscountingCurves", "DiscountingCurve currency", {"USD": "Yield/USD/FLAT"}),
        group("YieldCurves", "YieldCurve name", {"FLAT": "Yield/USD/FLAT"}),
        group("EquityCurves", "EquityCurve name", {x: f"Equity/USD/{x}" for x in ASSETS}),
        group(
            "EquityVolatilities",
            "EquityVolatility name",
            {x: f"EquityVolatility/USD/{x}" for x in ASSETS},
        ),
        group(
            "Correlations",
            "Correlation name",
            {f"EQ-{a}&amp;EQ-{b}": f"Correlation/{a}{b}" for a, b in PAIRS},
        ),
    )


def portfolio(trade: str) -> str:
    def values(items: Any) -> str:
        return "".join(tag("Value", x) for x in items)

    names = list(ASSETS)[: 3 if trade == "worst-of" else 1]
    dates = "".join(tag("Date", TODAY + datetime.timedelta(n)) for n in DAYS[trade])
    data = [
        tag("Event", Name="Dates", ScheduleData=tag("Dates", Dates=dates)),
        tag("Index", Name="Assets", Values=values(f"EQ-{x}" for x in names)),
        tag("Number", Name="Initial", Values=values(ASSETS[x][0] for x in names)),
        tag("Currency", Name="Ccy", Value="USD"),
    ]
    script = tag("Script", Code=f"<![CDATA[{SCRIPTS[trade]}]]>", NPV="Value")
    terms = tag("ScriptedTradeData", script, Data="".join(data))
    about = tag("TradeType", "ScriptedTrade") + tag("Envelope", CounterParty="X", NettingSetId="X")
    return tag("Portfolio", tag('Trade id="trade"', about, terms))


def run(trade: str, paths: int, seed: int, is_adjoint: bool) -> tuple[float, float]:
    """The price, and the seconds in the pricing engine."""
    import ORE

    model = parameters(
        Model="BlackScholes",
        BaseCcy="USD",
        EnforceBaseCcy="false",
        FullDynamicFx="false",
        GridCoarsening="",
    )
    engine = parameters(
        Engine="MC",
        Samples=paths,
        Seed=seed,
        SequenceType="Burley2020SobolBrownianBridge",
        RegressionOrder=2,
        TimeStepsPerYear=0,
        Interactive="false",
        BootstrapTolerance=0.1,
        UseCG=str(is_adjoint).lower(),
        UseAD=str(is_adjoint).lower(),
    )
    product = tag(
        'Product type="ScriptedTrade"',
        Model="Generic",
        ModelParameters=model,
        Engine="Generic",
        EngineParameters=engine,
    )
    zero = tag(
        "Zero",
        Id="ZERO",
        TenorBased="true",
        DayCounter="A365",
        Compounding="Continuous",
        CompoundingFrequency="Annual",
        TenorCalendar="NullCalendar",
        SpotLag=0,
    )
    inputs = ORE.InputParameters()
    inputs.setAsOfDate(str(TODAY))
    inputs.setBaseCurrency("USD")
    inputs.setConventions(tag("Conventions", zero))
    inputs.setCurveConfigs(curves())
    inputs.setTodaysMarketParams(market())
    inputs.setPricingEngine(tag("PricingEngines", product))
    inputs.setPortfolio(portfolio(trade))
    inputs.setEntireMarket(True)
    inputs.insertAnalytic("NPV")
    with tempfile.TemporaryDirectory() as folder:
        inputs.setResultsPath(folder)
        app = ORE.OREApp(inputs, f"{folder}/log.txt", 1, False)
        app.run([f"{TODAY} {name} {x}" for name, x in quotes().items()], [])
        if errors := app.getErrors():
            raise RuntimeError(errors)
        return cell(app.getReport("npv"), "NPV"), cell(
            app.getReport("pricingstats"), "CumulativeTiming"
        ) / 1e6


def cell(report: Any, name: str) -> float:
    column = [report.header(n) for n in range(report.columns())].index(name)
    is_count = report.columnType(column) == 0
    return float((report.dataAsSize if is_count else report.dataAsReal)(column)[0])


if __name__ == "__main__":
    trade, paths = sys.argv[1], int(sys.argv[2])
    prices = [run(trade, paths, seed, False)[0] for seed in range(1, 17)]
    seconds = statistics.median(run(trade, paths, 1, True)[1] for _ in range(3))
    print(json.dumps([statistics.mean(prices), statistics.stdev(prices), seconds]))
