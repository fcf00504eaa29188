"""The types of position: each turns dated terms into an instrument as of the valuation date."""

from jaxfin.portfolio.credit import CREDIT
from jaxfin.portfolio.linear import LINEAR
from jaxfin.portfolio.options import OPTIONS
from jaxfin.portfolio.rate_options import RATE_OPTIONS

KINDS = OPTIONS | LINEAR | RATE_OPTIONS | CREDIT
SPECIAL = tuple(dict.fromkeys(name for kind in KINDS.values() for name in kind.takes))
"""Columns that only some types take. On any other position they are a mistake."""
