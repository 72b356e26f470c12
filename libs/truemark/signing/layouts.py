"""The engine's structs as they are signed, exported and compared: format 1.

Signatures that are already published rest on these keys. Never rename or remove one.
"""

from truemark.engine import inputs, log, results
from truemark.engine.directives import Directive
from truemark.engine.instants import EARLIEST
from truemark.signing.canonical_json import AS_IS, DECIMAL, TIME, WORD, JsonLayout
from truemark.signing.keys import EndorsedKey

_TIMES, _DECIMALS = TIME.listed(), DECIMAL.listed()

# A level and its workings.

_GROSS_ERROR = JsonLayout(
    results.GrossError,
    time=TIME,
    price=DECIMAL,
    reference=DECIMAL,
    size=DECIMAL.unless(None),
    trade_id=AS_IS.unless(""),
)
_DEPARTURE = JsonLayout(results.Departure, since=TIME, reference=DECIMAL)
_CONTRIBUTION = JsonLayout(
    results.Contribution,
    venue=AS_IS,
    price=DECIMAL.unless(None),
    weight=DECIMAL.unless(None),
    left_out=AS_IS.unless(""),
    complete=AS_IS.unless(None),
    gross_errors=_GROSS_ERROR.nested.listed().unless([]),
    gross_error_count=AS_IS.unless(0),
    departure=_DEPARTURE.nested.unless(None),
)
_PARTITION = JsonLayout(results.Partition, start=TIME, trades=AS_IS, size=DECIMAL, median=DECIMAL)
_HOLDING = JsonLayout(
    results.Holding,
    asset=AS_IS,
    units=DECIMAL,
    price=DECIMAL,
    priced=TIME,
    observed=TIME,
    stale=AS_IS.unless(False),
    venues=_CONTRIBUTION.nested.listed().unless([]),
    partitions=_PARTITION.nested.listed().unless([]),
    unpriced=_CONTRIBUTION.nested.listed().unless([]),
)
_CONVERSION = JsonLayout(results.Conversion, rate=DECIMAL, source=WORD, observed=TIME)
LINK = JsonLayout(
    results.Link,
    time=TIME,
    level=DECIMAL,
    value=DECIMAL,
    base_rate=DECIMAL,
    thawed=AS_IS.unless(False),
)
LEVEL = JsonLayout(
    results.Level,
    ticker=AS_IS,
    time=TIME,
    level=DECIMAL,
    status=WORD,
    is_close=AS_IS,
    sequence=AS_IS,
    rulebook_version=AS_IS,
    note=AS_IS.unless(""),
    unrounded=DECIMAL.unless(None),
    link=LINK.nested.unless(None),
    divisor=DECIMAL.unless(None),
    adjustment=DECIMAL.unless(None),
    fee=DECIMAL.unless(None),
    fx=_CONVERSION.nested.unless(None),
    holdings=_HOLDING.nested.listed().unless([]),
    revision=AS_IS.unless(0),
    flags=WORD.listed().unless([]),
)
ENDORSED_KEY = JsonLayout(EndorsedKey, public_key=AS_IS, endorsement=AS_IS.unless(""))

# The log's entries, as evidence and exports hold them.

_MARKET = {"venue": AS_IS, "base": AS_IS, "quote": AS_IS}
_TRADES = JsonLayout(
    inputs.Trades, **_MARKET, times=_TIMES, prices=_DECIMALS, sizes=_DECIMALS, ids=AS_IS
)
_COVERAGE = JsonLayout(inputs.Coverage, **_MARKET, since=TIME, until=TIME)
_QUOTES = JsonLayout(inputs.Quotes, **_MARKET, times=_TIMES, bids=_DECIMALS, asks=_DECIMALS)
_OBSERVATIONS = JsonLayout(
    inputs.Observations, asset=AS_IS, field=WORD, times=_TIMES, values=_DECIMALS
)
_RATES = JsonLayout(
    inputs.Rates, base=AS_IS, quote=AS_IS, source=WORD, times=_TIMES, rates=_DECIMALS
)
TRADE_BATCH = JsonLayout(
    inputs.TradeBatch,
    markets=_TRADES.nested.listed(),
    coverage=_COVERAGE.nested.listed().unless([]),
)
QUOTE_BATCH = JsonLayout(inputs.QuoteBatch, markets=_QUOTES.nested.listed())
MARKET_BATCH = JsonLayout(inputs.MarketBatch, series=_OBSERVATIONS.nested.listed())
FX_BATCH = JsonLayout(inputs.FxBatch, pairs=_RATES.nested.listed())
DIRECTIVE = JsonLayout(
    Directive,
    event=WORD,
    time=TIME,
    ticker=AS_IS.unless(""),
    asset=AS_IS.unless(""),
    new_asset=AS_IS.unless(""),
    ratio=DECIMAL.unless(None),
    weight=DECIMAL.unless(None),
    amount=DECIMAL.unless(None),
    venues=AS_IS.unless([]),
    token=AS_IS.unless(""),
    reason=AS_IS.unless(""),
    tag=AS_IS.unless(""),
)
RULEBOOK_VERSION = JsonLayout(log.RulebookVersion, document=AS_IS, effective=TIME.unless(EARLIEST))
_TAG = JsonLayout(
    inputs.Tag, asset=AS_IS, tag=AS_IS, since=TIME.unless(None), until=TIME.unless(None)
)
TAG_SET = JsonLayout(inputs.TagSet, tags=_TAG.nested.listed())
_CORRECTIONS = JsonLayout(
    log.Corrections,
    directives=DIRECTIVE.nested.listed().unless([]),
    retracted=DIRECTIVE.nested.listed().unless([]),
    market=_OBSERVATIONS.nested.listed().unless([]),
    fx=_RATES.nested.listed().unless([]),
    trades=_TRADES.nested.listed().unless([]),
    quotes=_QUOTES.nested.listed().unless([]),
    keep_baskets=AS_IS.unless(False),
    removed=_TRADES.nested.listed().unless([]),
)
RESTATEMENT = JsonLayout(
    log.Restatement,
    reason=AS_IS,
    since=TIME,
    until=TIME,
    decided=TIME,
    corrections=_CORRECTIONS.nested,
    as_of=AS_IS.unless(0),
    outcome=AS_IS.unless([]),
    engine_version=AS_IS.unless(0),
    start=AS_IS.unless(0),
    priced_until=AS_IS.unless(0),
    pieces=AS_IS.unless([]),
)

# What is published unsigned, as an audit compares it.

_CONSTITUENT = JsonLayout(
    results.Constituent,
    asset=AS_IS,
    weight=DECIMAL,
    units=DECIMAL,
    price=DECIMAL,
    target_weight=DECIMAL.unless(None),
)
COMPOSITION = JsonLayout(
    results.Composition,
    ticker=AS_IS,
    time=TIME,
    reason=AS_IS,
    constituents=_CONSTITUENT.nested.listed(),
    turnover=DECIMAL,
    fee=DECIMAL,
    divisor=DECIMAL,
    flags=AS_IS,
    revision=AS_IS.unless(0),
)
_VERDICT = JsonLayout(
    results.Verdict,
    asset=AS_IS,
    selected=AS_IS,
    reason=AS_IS,
    rank=AS_IS.unless(None),
    market_cap=DECIMAL.unless(None),
    weight=DECIMAL.unless(None),
)
REVIEW = JsonLayout(
    results.Review,
    ticker=AS_IS,
    time=TIME,
    verdicts=_VERDICT.nested.listed(),
    untested=AS_IS,
    flags=AS_IS,
    revision=AS_IS.unless(0),
)
_TARGET = JsonLayout(results.Target, asset=AS_IS, weight=DECIMAL, units=DECIMAL.unless(None))
PRO_FORMA = JsonLayout(
    results.ProForma,
    ticker=AS_IS,
    time=TIME,
    review=TIME,
    announced=TIME,
    effect=TIME,
    targets=_TARGET.nested.listed(),
    flags=AS_IS,
    revision=AS_IS.unless(0),
    events=DIRECTIVE.nested.listed().unless([]),
    is_put_off=AS_IS.unless(False),
    is_correction=AS_IS.unless(False),
)
