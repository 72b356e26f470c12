"""The engine's structs as they are signed, exported and compared: format 1.

Signatures that are already published rest on these keys. Never rename or remove one.
"""

from truemark.engine import inputs, log, results
from truemark.engine.directives import Directive
from truemark.engine.instants import EARLIEST
from truemark.signing.canonical_json import AS_IS, DECIMAL, TIME, WORD, Layout
from truemark.signing.keys import EndorsedKey

_TIMES, _DECIMALS = TIME.listed(), DECIMAL.listed()

# A level and its workings.

_CONTRIBUTION = Layout(
    results.Contribution,
    venue=AS_IS,
    price=DECIMAL.unless(None),
    weight=DECIMAL.unless(None),
    left_out=AS_IS.unless(""),
    complete=AS_IS.unless(None),
)
_PARTITION = Layout(results.Partition, start=TIME, trades=AS_IS, size=DECIMAL, median=DECIMAL)
_HOLDING = Layout(
    results.Holding,
    asset=AS_IS,
    units=DECIMAL,
    price=DECIMAL,
    priced=TIME,
    observed=TIME,
    stale=AS_IS.unless(False),
    venues=_CONTRIBUTION.nested.listed().unless([]),
    partitions=_PARTITION.nested.listed().unless([]),
)
_CONVERSION = Layout(results.Conversion, rate=DECIMAL, source=WORD, observed=TIME)
LINK = Layout(
    results.Link,
    time=TIME,
    level=DECIMAL,
    value=DECIMAL,
    base_rate=DECIMAL,
    thawed=AS_IS.unless(False),
)
LEVEL = Layout(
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
)
ENDORSED_KEY = Layout(EndorsedKey, public_key=AS_IS, endorsement=AS_IS.unless(""))

# The log's entries, as evidence and exports hold them.

_MARKET = {"venue": AS_IS, "base": AS_IS, "quote": AS_IS}
_TRADES = Layout(
    inputs.Trades, **_MARKET, times=_TIMES, prices=_DECIMALS, sizes=_DECIMALS, ids=AS_IS
)
_COVERAGE = Layout(inputs.Coverage, **_MARKET, since=TIME, until=TIME)
_QUOTES = Layout(inputs.Quotes, **_MARKET, times=_TIMES, bids=_DECIMALS, asks=_DECIMALS)
_OBSERVATIONS = Layout(inputs.Observations, asset=AS_IS, field=WORD, times=_TIMES, values=_DECIMALS)
_RATES = Layout(inputs.Rates, base=AS_IS, quote=AS_IS, source=WORD, times=_TIMES, rates=_DECIMALS)
TRADE_BATCH = Layout(
    inputs.TradeBatch,
    markets=_TRADES.nested.listed(),
    coverage=_COVERAGE.nested.listed().unless([]),
)
QUOTE_BATCH = Layout(inputs.QuoteBatch, markets=_QUOTES.nested.listed())
MARKET_BATCH = Layout(inputs.MarketBatch, series=_OBSERVATIONS.nested.listed())
FX_BATCH = Layout(inputs.FxBatch, pairs=_RATES.nested.listed())
DIRECTIVE = Layout(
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
RULEBOOK_VERSION = Layout(log.RulebookVersion, document=AS_IS, effective=TIME.unless(EARLIEST))
_TAG = Layout(inputs.Tag, asset=AS_IS, tag=AS_IS, since=TIME.unless(None), until=TIME.unless(None))
TAG_SET = Layout(inputs.TagSet, tags=_TAG.nested.listed())
_CORRECTIONS = Layout(
    log.Corrections,
    directives=DIRECTIVE.nested.listed().unless([]),
    retracted=DIRECTIVE.nested.listed().unless([]),
    market=_OBSERVATIONS.nested.listed().unless([]),
    fx=_RATES.nested.listed().unless([]),
    trades=_TRADES.nested.listed().unless([]),
    quotes=_QUOTES.nested.listed().unless([]),
)
RESTATEMENT = Layout(
    log.Restatement,
    reason=AS_IS,
    since=TIME,
    until=TIME,
    decided=TIME,
    corrections=_CORRECTIONS.nested,
    as_of=AS_IS.unless(0),
    outcome=AS_IS.unless([]),
)

# What is published unsigned, as an audit compares it.

_CONSTITUENT = Layout(
    results.Constituent,
    asset=AS_IS,
    weight=DECIMAL,
    units=DECIMAL,
    price=DECIMAL,
    target_weight=DECIMAL.unless(None),
)
COMPOSITION = Layout(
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
_VERDICT = Layout(
    results.Verdict,
    asset=AS_IS,
    selected=AS_IS,
    reason=AS_IS,
    rank=AS_IS.unless(None),
    market_cap=DECIMAL.unless(None),
    weight=DECIMAL.unless(None),
)
REVIEW = Layout(
    results.Review,
    ticker=AS_IS,
    time=TIME,
    verdicts=_VERDICT.nested.listed(),
    untested=AS_IS,
    flags=AS_IS,
)
_TARGET = Layout(results.Target, asset=AS_IS, weight=DECIMAL, units=DECIMAL.unless(None))
PRO_FORMA = Layout(
    results.ProForma,
    ticker=AS_IS,
    time=TIME,
    review=TIME,
    announced=TIME,
    effect=TIME,
    targets=_TARGET.nested.listed(),
    flags=AS_IS,
)
