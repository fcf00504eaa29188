"""Swaps on realised variance."""

from collections.abc import Iterator

from jaxfin.core.batch import Constraint
from jaxfin.core.fields import Real, field
from jaxfin.instruments.base import Instrument


class VarianceSwap(Instrument):
    """Pays at `expiry` the realised variance of log-returns, a year, less `strike` squared.

    Returns are sampled continuously from `start`, and over `elapsed` years before today, in which
    the vol was `realised_vol`. The strike is a vol; a notional of 1 is a vega of 2 `strike`.
    """

    strike: Real = field(at_least=0)
    expiry: Real = field(at_least=0, time=True)
    start: Real = field(at_least=0, time=True, default=0.0)
    elapsed: Real = field(at_least=0, default=0.0)
    realised_vol: Real = field(at_least=0, default=0.0)

    def constraints(self) -> Iterator[Constraint]:
        begun = (self.start == 0) | (self.elapsed == 0)
        yield Constraint("start", begun, "0 when some of the swap has elapsed", 0.0)
        known = (self.elapsed > 0) | (self.realised_vol == 0)
        yield Constraint("elapsed", known, "given with realised_vol", 1.0)
        lasts = (self.expiry > self.start) | (self.elapsed > 0)
        yield Constraint("expiry", lasts, "after the start", self.start + 1)
