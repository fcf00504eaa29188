"""Forwards and futures, on an asset or on a bond."""

from jaxfin.core.fields import Converted, Real, field
from jaxfin.curves.base import TermStructure
from jaxfin.instruments.base import Instrument
from jaxfin.instruments.bonds import Bond
from jaxfin.instruments.flows import Flows, Payments, combined, single


class Forward(Instrument):
    """Buys one unit of a stock, an index or a currency for `strike` at `expiry`."""

    strike: Real = field()
    expiry: Real = field(at_least=0, time=True)

    quoted = "strike"


class Future(Instrument):
    """A futures contract that was last marked at `strike`. It is worth the margin now due."""

    strike: Real = field()
    expiry: Real = field(at_least=0, time=True)

    quoted = "strike"


class BondForward(Payments):
    """Buys `bond` at the clean price `strike`, on the bond's own settlement date."""

    strike: Real = field(at_least=0)
    bond: Converted[Bond] = field(only=Bond)

    quoted = "strike"

    def projected(self, curve: TermStructure) -> Flows:
        trade = self.bond.trade(curve)
        bought = trade.times, trade.amounts
        return combined((1.0, bought), (-self.strike - trade.accrued, single(trade.settlement)))


class BondFuture(Instrument):
    """A futures contract, last marked at `strike`, that delivers `bond` on its settlement date.

    The invoice is the futures price times `conversion_factor`, plus accrued interest. The
    seller's choice of bond and of day is not valued.
    """

    strike: Real = field(at_least=0)
    bond: Converted[Bond] = field(only=Bond)
    conversion_factor: Real = field(above=0, default=1.0)

    quoted = "strike"


class Stock(Instrument):
    """One unit of a stock, an index or a currency, and any `cash` that it has already paid."""

    cash: Real = field(default=0.0)
