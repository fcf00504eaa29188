"""A file that gives the day of its quotes dates the fit, and is never saved as another day's."""

from pathlib import Path

import pandas as pd
import pytest

from jaxfin import io

ON_A_CURVE = "--curve", "0.04", "--convention", "sofr"
BOOTSTRAP = "--model", "bootstrap", "--convention", "sofr"
SWAPS = "type,tenor,rate\nswap,1Y,4%\nswap,2Y,4.1%"
MATRIX = "expiry,1Y,5Y\n1Y,80,85\n2Y,82,86"
FILES = {
    "fit-curve": (SWAPS, *BOOTSTRAP),
    "fit-credit": ("tenor,spread (bp)\n1Y,100\n5Y,120", "--curve", "0.04"),
    "fit-rates": (MATRIX, *ON_A_CURVE),
    "fit-cube": (MATRIX, *ON_A_CURVE),
    "fit-caps": ("maturity,3%,4%\n1Y,80,85\n2Y,82,86", *ON_A_CURVE),
    "fit-vol": ("tenor,ATM,25D RR,25D BF\n1M,8.5,-1,0.3\n1Y,9,-1,0.4", "--name", "EURUSD"),
}


def dated(text, *days, name="quotes.csv"):
    header, *rows = text.splitlines()
    lines = [f"{header},date", *(f"{x},{days[n % len(days)]}" for n, x in enumerate(rows))]
    Path(name).write_text("\n".join(lines))
    return name


@pytest.mark.parametrize("command", FILES)
def test_another_day_is_refused(jaxfin, command):
    text, *flags = FILES[command]
    ran = jaxfin(command, dated(text, "2026-03-18"), *flags, "--date", "2026-03-19")
    assert "quotes.csv has 2026-03-18, --date has 2026-03-19" in ran.mistake


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit-curve", "fit-credit", "fit-cube"])
def test_the_files_day_is_the_fits(jaxfin, command):
    text, *flags = FILES[command]
    flags = command, dated(text, "2026-03-18"), *flags, "--json"
    assert jaxfin(*flags).json["date"] == "2026-03-18"
    assert jaxfin(*flags, "--date", "2026-03-19", "--ignore", "date").json["date"] == "2026-03-19"


@pytest.mark.slow
def test_dates_that_vary_beside_tenors_are_not_the_day(jaxfin):
    file = dated(SWAPS, "2027-03-22", "2028-03-21")
    ran = jaxfin("fit-curve", file, *BOOTSTRAP, "--date", "2026-03-18", "--json")
    assert ran.json["date"] == "2026-03-18"


def test_a_cubes_files_are_of_one_day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atm = dated(MATRIX, "2026-03-18", name="atm.csv")
    Path("minus50.csv").write_text(MATRIX)
    assert set(io.read_swaption_cube([atm, "minus50.csv"]).frame.date) == {
        pd.Timestamp("2026-03-18")
    }
    with pytest.raises(ValueError, match=r"atm.csv has 2026-03-18, plus50.csv has 2026-03-17"):
        io.read_swaption_cube([atm, dated(MATRIX, "2026-03-17", name="plus50.csv")])
