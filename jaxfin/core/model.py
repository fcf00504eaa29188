"""The base of everything that prices an instrument: curves and stochastic models."""

from typing import ClassVar

from jaxfin.core.batch import Batch


class Model(Batch):
    """Parameters, and methods that say what the model can do.

    A model has the Greeks whose shifts it defines. Each takes an amount and returns the moved
    model: `shift_spot` gives delta and gamma, `shift_vol` vega, and `shift_rate` rho.
    """

    given: ClassVar[tuple[str, ...]] = ()
    """The fields that are observed in the market, which a fit leaves alone unless asked."""

    single_minimum: ClassVar[bool] = False
    """Whether a fit that converges inside the bounds can be trusted without a wider search."""

    starts: ClassVar[int] = 16
    """How many scattered points that search explores."""

    has_square_root: ClassVar[bool] = False
    """Whether `kappa`, `theta` and `sigma` are those of a process with Feller's condition."""
