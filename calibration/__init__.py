"""Fit the models and curves of `jaxfin` to market quotes, and find the risk to those quotes."""

from calibration.book_risk import book_quote_risk, hedge_amounts
from calibration.bootstrapping import bootstrap, bootstrap_curves, quote_risk
from calibration.chain_arbitrage import check_arbitrage
from calibration.chains import fit_chain, fit_chains
from calibration.credit import bootstrap_credit, cs01
from calibration.curves import fit_curve
from calibration.entropy import maximum_entropy
from calibration.fitting import fit
from calibration.histories import Estimate, estimate_jumps, estimate_vol
from calibration.laws import fit_law, posterior
from calibration.many import fit_many
from calibration.result import Fit
from calibration.short_rates import estimate_short_rate
from calibration.swap_quotes import quoted_instruments, quoted_swaptions
from calibration.tails import fit_maxima, fit_tail, tail_var

__all__ = [
    "Estimate",
    "Fit",
    "book_quote_risk",
    "bootstrap",
    "bootstrap_credit",
    "bootstrap_curves",
    "check_arbitrage",
    "cs01",
    "estimate_jumps",
    "estimate_short_rate",
    "estimate_vol",
    "fit",
    "fit_chain",
    "fit_chains",
    "fit_curve",
    "fit_law",
    "fit_many",
    "fit_maxima",
    "fit_tail",
    "hedge_amounts",
    "maximum_entropy",
    "posterior",
    "quote_risk",
    "quoted_instruments",
    "quoted_swaptions",
    "tail_var",
]
