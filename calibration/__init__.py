"""Fit the models and curves of `jaxfin` to market quotes, and find the risk to those quotes."""

from calibration.book_risk import book_quote_risk, hedge_amounts
from calibration.bootstrapping import bootstrap, bootstrap_curves, quote_risk
from calibration.chains import fit_chain, fit_chains
from calibration.curves import fit_curve
from calibration.entropy import maximum_entropy
from calibration.fitting import fit
from calibration.histories import Estimate, estimate_jumps, estimate_vol
from calibration.many import fit_many
from calibration.result import Fit
from calibration.short_rates import estimate_short_rate
from calibration.swap_quotes import quoted_instruments, quoted_swaptions

__all__ = [
    "Estimate",
    "Fit",
    "book_quote_risk",
    "bootstrap",
    "bootstrap_curves",
    "estimate_jumps",
    "estimate_short_rate",
    "estimate_vol",
    "fit",
    "fit_chain",
    "fit_chains",
    "fit_curve",
    "fit_many",
    "hedge_amounts",
    "maximum_entropy",
    "quote_risk",
    "quoted_instruments",
    "quoted_swaptions",
]
