"""The spot, the rates and the dividends behind an option chain."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calibration.volatility.dividends import Dividends
from calibration.volatility.early_exercise import american_carry, american_dividends
from calibration.volatility.parity import Carry, Pairs, implied_carry
from jaxfin.curves.interpolated import InterpolatedCurve

if TYPE_CHECKING:
    from jaxfin.io.chains.chain import Chain


class Stated(NamedTuple):
    """What the user has said of the carry."""

    spot: float | None
    rate: float | None
    dividend: float | None
    cash: Dividends | None


def chain_carry(
    chain: "Chain",
    quotes: Any,
    stated: Stated,
    american: bool,
    notes: list[str],
) -> tuple[Carry, dict[str, Any]]:
    """Each expiry's carry, by parity if the `quotes` hold pairs; and a model's fields for it."""
    spot, rate, dividend, cash = stated
    if chain.in_coins:
        if any(x is not None for x in stated):
            raise ValueError("the futures give the carry of options in coins: pass no spot or rate")
        quotes = quotes.dropna(subset="forward")
    quotes = quotes if rate is None else quotes.assign(rate=rate)
    quotes = quotes.assign(mid=(quotes.bid + quotes.ask) / 2, spread=quotes.ask - quotes.bid)
    calls, puts = (
        quotes[(quotes.call_put == side) & quotes.mid.notna()] for side in ("call", "put")
    )
    both = calls.merge(puts, on=["root", "years", "strike"], suffixes=("", "_put"))
    columns = (
        both.years,
        both.strike,
        both.mid - both.mid_put,
        np.hypot(both.spread, both.spread_put),
    )
    pairs, given = (
        Pairs(*map(np.asarray, columns)),
        both.rate.to_numpy() if both.rate.notna().all() else None,
    )
    carry = implied_carry(pairs, given) if len(both) and not chain.in_coins else None
    if carry is None or not len(carry.years):
        carry, spot = _stated_carry(chain, quotes, stated._replace(spot=spot or chain.spot), notes)
        return carry, _market(carry, spot, None, cash, notes)
    if american:
        if cash and np.isnan(cash.amounts).any():
            found = american_dividends(
                pairs, both.mid.to_numpy(), given, carry, cash, spot or chain.spot
            )
            cash = _noted(cash, found, notes)
        carry, settled = american_carry(
            pairs,
            both.mid.to_numpy(),
            given,
            carry,
            lambda c: _market(c, spot, chain.spot, cash, []),
        )
        if not settled:
            notes.append(
                "the forwards and the premiums for early exercise did not settle (see --rate)"
            )
    notes.append(f"the forwards of {len(carry.years)} expiries come from put-call parity")
    if dividend is not None:
        notes.append("--dividend is not used, because the forwards imply the dividends")
    return carry, _market(carry, spot, chain.spot, cash, notes)


def _stated_carry(
    chain: "Chain", quotes: Any, stated: Stated, notes: list[str]
) -> tuple[Carry, float]:
    spot, _, dividend, cash = stated
    by_expiry = quotes.groupby("years")[["forward", "rate", "dividend"]].median()
    years, has_forwards = by_expiry.index.to_numpy(), by_expiry.forward.notna().all()
    needed = ["--rate"] * by_expiry.rate.isna().any().item() + ["--spot"] * (
        spot is None and not has_forwards
    )
    if needed:
        raise ValueError(
            f"{chain.source}: there are too few calls and puts at the same strikes for put-call "
            f"parity to give the forwards: pass {' and '.join(needed)}"
        )
    rates = by_expiry.rate.to_numpy()
    if has_forwards or spot is None:
        notes.append("the forwards are those in the file")
        carry = Carry(years, by_expiry.forward.to_numpy(), rates)
        return carry, _spot(spot, carry, cash and cash.implied(carry, spot), notes)
    yields = by_expiry.dividend.fillna(0).to_numpy() if dividend is None else dividend
    none = "" if np.any(yields) or cash else ", with no dividends (see --dividend)"
    notes.append(
        f"there are no calls and puts for parity, so the forwards come from the spot and the "
        f"rates{none}"
    )
    carry = Carry(years, spot * np.exp((rates - yields) * years), rates)
    if cash is None:
        return carry, spot
    if np.isnan(cash.amounts).any():
        raise ValueError(
            f"{chain.source}: it has no forwards to imply dividends: give their amounts"
        )
    left = 1 - cash.values(carry, yields) @ cash.amounts / spot
    return carry._replace(forward=carry.forward * np.maximum(left, 1e-9)), spot


def _spot(stated: float | None, carry: Carry, cash: Dividends | None, notes: list[str]) -> float:
    """The stated spot, unless no plausible dividend could explain its gap to the first forward."""
    t = carry.years[0]
    implied = float(carry.forward[0] * np.exp(-carry.rate[0] * t))
    implied += 0 if cash is None else float(cash.values(carry)[0] @ cash.amounts)
    if stated is not None and abs(np.log(stated / implied)) < 0.001 + 0.1 * t:
        return stated
    instead = (
        "the file gives none"
        if stated is None
        else f"the file's {stated:g} is {stated / implied - 1:+.2%} off it"
    )
    notes.append(f"the spot is {implied:.6g}, the first forward discounted: {instead} (see --spot)")
    return implied


def _market(
    carry: Carry, spot: float | None, quoted: float | None, cash: Dividends | None, notes: list[str]
) -> dict[str, Any]:
    """The fields of a model that has this carry. The file's `quoted` spot may be overruled."""
    known = cash and _noted(cash, cash.implied(carry, spot or quoted), notes)
    spot = spot or _spot(quoted, carry, known, notes)
    yields = carry.dividend(spot) if known is None else known.borrow(carry, spot)
    if known:
        notes.append(f"besides the cash, the last forward implies a borrow of {yields[-1]:z.2%}")
    rate, dividend = (InterpolatedCurve(carry.years, x) for x in (carry.rate, yields))
    return {"spot": spot, "rate": rate, "dividend": dividend} | (known.fields if known else {})


def _noted(given: Dividends, found: Dividends, notes: list[str]) -> Dividends:
    if (is_implied := np.isnan(given.amounts)).any():
        listing = ", ".join(f"{x:.4g}" for x in found.amounts[is_implied])
        notes.append(f"the quotes imply the dividends {listing}")
    return found
