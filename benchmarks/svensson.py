"""Svensson curves for 765 days of the ECB's rates, beside nelson-siegel-svensson."""

import warnings
from collections.abc import Iterator

import numpy as np
from nelson_siegel_svensson.calibrate import calibrate_nss_ols

import calibration
import jaxfin as jf
from benchmarks.harness import DATA, once, race, row, skipped
from jaxfin import io


def history() -> Iterator[str]:
    """The error is the RMSE of the worst day. The peer searches locally, from its default start."""
    job, path = "Svensson fits of 765 days", DATA / "ecb_aaa_spot_curves_2019-2021_negative.csv"
    if not path.exists():
        yield skipped(job)
        return
    _, years, rates, _ = io.read_yields(path).curves()

    def peer(day: np.ndarray) -> float:
        try:
            curve, _ = calibrate_nss_ols(years, 100 * day)
        except np.linalg.LinAlgError:
            return np.nan
        return np.sqrt(np.mean((curve(years) / 100 - day) ** 2))

    with warnings.catch_warnings(action="ignore"):
        theirs = once(lambda: np.array([peer(day) for day in rates]))
    ours = race({"": lambda: calibration.fit_curve(jf.Svensson, years, rates).rmse}, calls=1)[""]
    errors = [f"{1e4 * np.nanmax(x.result):.2g} bp" for x in (ours, theirs)]
    if failed := np.isnan(theirs.result).sum():
        errors[1] += f"; {failed} days fail"
    yield row(job, ours, "nelson-siegel-svensson", theirs, errors)
