"""The names that columns go by, in English and Spanish. Earlier synonyms are preferred."""

import functools
import re
import unicodedata
from collections.abc import Mapping

from jaxfin.dates.days import Tenor, parse_tenor

Vocabulary = Mapping[str, tuple[str, ...]]


def plain(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    return "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    ).lower()


def squash(text: str) -> str:
    """Only the letters and digits of `plain`."""
    return re.sub(r"[\W_]", "", plain(text))


def key(header: str) -> str:
    """A header without its case, spacing, punctuation or units."""
    return squash(
        re.sub(r"\(.*?\)|\[.*?\]|[\s_](in[\s_])?(pct|percent|bps?)\s*$", "", plain(header))
    )


def _vocabulary(**columns: str) -> Vocabulary:
    return {name: tuple(map(squash, [name, *words.split(",")])) for name, words in columns.items()}


_DATE = "quote date,as of,as of date,valuation date,observation date,time period,trade date,fecha"
_EXPIRY = (
    "expiration,expiration date,expiry date,exdate,exp date,exp,expires,vencimiento,"
    "fecha de vencimiento,fecha vencimiento"
)
_STRIKE = "strike price,exercise price,k,precio de ejercicio,precio ejercicio,ejercicio"
_SIDE = "put call,cp flag,cp,option type,right,is call,compra venta,tipo de opcion,tipo opcion"
_BID = "best bid,bid price,precio de compra,demanda,postura de compra"
_ASK = "offer,best offer,best ask,ask price,precio de venta,oferta,postura de venta"
_YEARS = "tenor years,maturity years,years to maturity,years to expiry,time to expiry,ttm,anos"
_DAYS = "days to expiry,days to maturity,dte,dias,plazo dias"

CHAIN = _vocabulary(
    date=_DATE,
    expiry=f"{_EXPIRY},maturity,maturity date,t,tenor,plazo",
    years=_YEARS,
    days=_DAYS,
    strike=_STRIKE,
    call_put=f"{_SIDE},type,flag,side,tipo",
    bid=_BID,
    ask=_ASK,
    price="mid,mid price,premium,option price,settle,settlement,precio,prima,last price,last,close",
    vol="implied vol,implied volatility,impl volatility,iv,volatility,sigma,volatilidad implicita,"
    "volatilidad",
    call_bid="bid call",
    call_ask="ask call",
    call_price="call,call mid",
    put_bid="bid put",
    put_ask="ask put",
    put_price="put,put mid",
    spot="spot price,underlying price,underlying last,s,precio subyacente,subyacente,contado",
    forward="forward price,fwd",
    rate="zero rate,risk free rate,interest rate,r,tasa,tasa de interes",
    dividend="dividend yield,div yield,q,dividendo",
    symbol="contract symbol,option symbol,contract name,simbolo",
    root="option root",
    last_trade="last trade date,last date",
    exercise="exercise style,style,estilo",
    calls="calls",
    puts="puts",
)
YIELDS = _vocabulary(
    date=_DATE,
    tenor="term,maturity,plazo,vencimiento,data type fm,key,series,t",
    years=_YEARS,
    months="meses",
    days=_DAYS,
    zero_rate="zero,zero yield,spot,spot rate,zero coupon rate,tasa cero,tasa cupon cero,tasa spot",
    par_yield="par,par rate,rendimiento par,tasa par",
    forward_rate="forward,instantaneous forward,tasa forward",
    rate="yield,value,obs value,tasa,rendimiento,valor,tasa de interes",
)
HISTORY = _vocabulary(
    date=f"{_DATE},datetime,timestamp",
    price="adj close,adjusted close,cierre ajustado,close,close last,last,cierre,ultimo,precio,"
    "value",
    name="ticker,symbol,underlying,emisora,simbolo",
    ohlc="open,high,low,volume,apertura,maximo,minimo,volumen",
)
BOOK = _vocabulary(
    id="trade id,position id,position,identifier,identificador,clave",
    type="instrument,instrument type,product,kind,tipo,instrumento",
    underlying="ticker,symbol,asset,curve,subyacente,curva",
    quantity="qty,notional,units,amount,face,contracts,cantidad,nominal,nocional",
    currency="ccy,moneda,divisa",
    multiplier="contract size,contract multiplier,multiplicador",
    strike=_STRIKE,
    expiry=_EXPIRY,
    maturity="maturity date,end,end date",
    call_put=_SIDE,
    coupon="coupon rate,cupon,tasa cupon",
    frequency="coupon frequency,frecuencia",
    day_count="day count convention,basis,base",
    calendar="calendario",
    start="start date,effective date,issue date,inicio,fecha de inicio,emision",
    rate="fixed rate,tasa,tasa fija",
    spread="margin,sobretasa,diferencial",
    convention="index,convencion",
    pay_receive="direction,payer receiver,paga recibe",
    conversion_factor="factor de conversion",
    foreign_notional="nocional extranjero",
    foreign_rate="tasa extranjera",
    barrier="barrier level,barrera",
    barrier_type="knock type,tipo de barrera",
    rebate="reembolso",
    knocked="is knocked,already knocked,barrier hit",
    trigger="trigger price",
    exponent="power,exponente",
    ratio="exchange ratio",
    extreme="running extreme,extremo",
    past_average="running average,average so far,promedio",
    realised_vol="realized vol,realised volatility,realized volatility,volatilidad realizada",
    underlying_strike="inner strike",
    underlying_expiry="inner expiry",
    underlying_call_put="inner call put",
    cap="cap rate,cap strike,upper bound,techo",
    floor="floor rate,floor strike,lower bound,piso",
    call_price="redemption price",
    put_price="precio de venta anticipada",
    step_date="step up date",
    step_up="coupon step",
    step_years="step interval",
    leverage="gearing,apalancamiento",
    index_years="index tenor",
    less_index_years="second index tenor",
    current_coupon="running coupon,cupon vigente",
    amortisation="amortization,amortizacion",
    step_limit="periodic cap",
    lockout="lockout date,lockout end",
    protection="buy sell protection,proteccion",
)
SWAP_QUOTES = _vocabulary(
    type="instrument type,instrument,tipo,instrumento",
    tenor="term,maturity,plazo",
    bid=_BID,
    ask=_ASK,
    rate="mid,quote,par rate,swap rate,market rate,tasa",
)
DISCOUNTS = _vocabulary(
    maturity="maturity date,date,vencimiento,fecha",
    discount="discount factor,df,factor de descuento",
)
SCENARIOS = _vocabulary(
    scenario="scenario name,stress,escenario",
    underlying="ticker,symbol,asset,curve,subyacente,curva",
    spot="spot shock,spot return,price shock",
    vol="vol shock,volatility,volatilidad",
    rate="rate shock,rates,tasa",
    tenor="term,maturity,plazo",
    days="dias",
    spread="spread shock,credit spread,sobretasa",
)
CDS_QUOTES = _vocabulary(
    tenor="term,maturity,plazo",
    spread="par spread,cds spread,spread mid",
    coupon="running coupon,running spread,cupon",
    upfront="points upfront,upfront fee",
)
LOSSES = _vocabulary(
    date=f"{_DATE},claim times,claim date,loss date,event date,time",
    loss="losses,claim,claims,claim amount,loss amount,gross loss,severity,perdida,perdidas",
)
TRANSITIONS = _vocabulary(rows="from states", columns="to states", blocks="periods")
VOL_MATRIX = _vocabulary(expiry="option expiry,expiry tenor,vencimiento")
PARAMETERS = _vocabulary(date=_DATE, parameter="name,parametro", value="obs value,valor")

_WORDS = {
    word
    for vocabulary in (
        CHAIN,
        YIELDS,
        HISTORY,
        BOOK,
        SWAP_QUOTES,
        DISCOUNTS,
        VOL_MATRIX,
        PARAMETERS,
        SCENARIOS,
        CDS_QUOTES,
        LOSSES,
        TRANSITIONS,
    )
    for words in vocabulary.values()
    for word in words
}

# Publishers' series codes, each with the kind of rate that it quotes. The group is the tenor.
_SERIES = [
    (r"^sveny(\d+)$", "y", "zero"),
    (r"^svenpy(\d+)$", "y", "par"),
    (r"^svenf(\d+)$", "y", "forward"),
    (r"^sven1f(\d+)$", "y", "one_year_forward"),
    (r"^dgs(\d+)$", "y", "par"),
    (r"^dgs(\d+mo)$", "", "par"),
    (r"^dtb(\d+)$", "m", "discount"),
    (r"^dtb(\d+(?:wk|yr))$", "", "discount"),
    (r"\bsr_(\d+[ym](?:\d+m)?)\b", "", "zero"),
    (r"\bpy_(\d+[ym](?:\d+m)?)\b", "", "par"),
    (r"\bif_(\d+[ym](?:\d+m)?)\b", "", "forward"),
    (r"^(\d+[ _]?weeks)[ _]?bank[ _]?discount$", "", "discount"),
    (r"^(\d+[ _]?weeks)[ _]?coupon[ _]?equivalent$", "", "par"),
]


def rate_series(text: str) -> tuple[Tenor, str | None] | None:
    """The tenor that a header or a cell names, and the kind of rate if it is a known series."""
    text = " ".join(plain(text).split())
    for pattern, unit, kind in _SERIES:
        if (found := re.search(pattern, text)) and (tenor := parse_tenor(found[1] + unit)):
            return tenor, kind
    tenor = parse_tenor(re.sub(r"\(.*?\)|%", "", text))
    return None if tenor is None else (tenor, None)


@functools.lru_cache(4096)
def is_known(header: str) -> bool:
    """Whether a cell reads like the header of any kind of table."""
    return key(header) in _WORDS or rate_series(header) is not None
