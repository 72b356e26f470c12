"""A correction that starts from a checkpoint gives what one from the start of the log gives."""

from itertools import pairwise, product

import pytest
from msgspec.structs import replace

from tests.libs.audit.books import Books
from tests.support import logs
from tests.support.baskets import day, small
from tests.support.logs import restatements_in
from tests.support.worlds import FORMULAS, LAST, METHODS, START, Dice
from truemark.archive.search import LogSearch
from truemark.audit.verification import verify
from truemark.engine.corrected_log import without
from truemark.engine.directives import Directive, Trait
from truemark.engine.inputs import FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import DAY, HOUR, LATEST, MINUTE, SECOND
from truemark.engine.log import SOURCE, Corrections, Entry, Restatement
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.restating import Recomputation
from truemark.engine.rulebook import from_json
from truemark.signing.signed_level import CheckFailedError
from truemark_oversight.methodology.backtest import LogHistory, backtest


def from_the_start(entries, draft):
    work = Recomputation(
        replace(draft, start=0, priced_until=0), restatements_in(enumerate(entries, 1))
    )
    for position, entry in enumerate(entries, 1):
        work.read(position, entry)
    return work


def result(work):
    outcome = unpacked(work.restatement().outcome)
    outcome.baskets = {name: replace(each, sequence=0) for name, each in outcome.baskets.items()}
    outcome.levels.sort(key=lambda each: (each.ticker, each.time))
    return outcome, work.ticks_revised, work.ticks_left


def live_log(dice, world, ticks):
    """A clock entry every half hour or so. Each directive is logged up to a day ahead of time."""
    cuts = sorted({*dice.cuts(40), *range(START - DAY, LAST, dice.choice([HOUR, 5 * HOUR]))})
    timed = [(each.time - dice.choice([0, HOUR, DAY]), each) for each in world.directives]
    bodies = [*map(logs.adopt, world.rulebooks), *world.versions]
    for after, cut in pairwise([-1, *cuts]):
        bodies += [body for time, body in (*world.data, *timed) if after < time <= cut]
        bodies.append(logs.clock(cut, ticks))
    return bodies


def random_corrections(dice, world, logged, until, is_last):
    """Other values for rows that the log has, directives that it lacks, and retractions."""
    other = dice.world(method=world.rulebooks[0].price.name)
    times = range(dice.choice([START, START + DAY, until - DAY]), until)
    found = {name: [] for name in ("market", "fx", "trades", "quotes", "removed")}
    # Levels after a restatement go on with the trades as logged, and only a run from the start
    # of the log would mend those in passing.
    rows = [
        body
        for time, body in world.data + other.data
        if time in times and (is_last or isinstance(body, MarketBatch | FxBatch))
    ]
    for body in dice.sample(rows, min(len(rows), dice.choice([0, 1, 1, 4]))):
        match body:
            case MarketBatch([each]):
                found["market"].append(replace(each, values=[dice.number()]))
            case FxBatch([each]):
                found["fx"].append(replace(each, rates=[dice.number()]))
            case TradeBatch([each]):
                found[dice.choice(["trades", "removed"])].append(
                    replace(each, prices=[dice.number()])
                )
            case QuoteBatch(markets):
                found["quotes"] += markets

    def some(directives):
        fit = [d for d in directives if d.time in times and not d.event.has(Trait.FINAL)]
        return dice.sample(fit, min(len(fit), dice.choice([0, 0, 1, 2])))

    return Corrections(some(other.directives), some(logged), **found)


def check_world(folder, seed, formula=None, method=None):
    """Returns each correction's recomputation."""
    dice = Dice(f"{formula} {method} {seed}")
    world = dice.world(formula, method)
    world.directives = [replace(each, reason="decided") for each in world.directives]
    scope = {"scope": dice.choice(["closes", "ticks"])}
    world.rulebooks = [
        replace(b, corrections=replace(b.corrections, **scope)) for b in world.rulebooks
    ]
    coming = logs.entries(live_log(dice, world, ticks=dice.random() < 0.7))
    clocks = [n for n, e in enumerate(coming, 1) if e.kind == "clock" and e.body.time > START + DAY]
    stops, every = sorted(dice.sample(clocks, 2)), dice.choice([6 * HOUR, DAY])
    entries, done = [], []
    for number, (after, stop) in enumerate(pairwise([0, *stops]), 1):
        entries += coming[after:stop]
        books = Books(folder / str(number), entries, segment=200)
        books.checkpoint(every)
        logged = [each.body for each in entries if isinstance(each.body, Directive)]
        fixes = random_corrections(dice, world, logged, entries[-1].body.time, number == 2)
        done.append(work := books.recomputation(fixes))
        assert result(work) == result(from_the_start(entries, work.draft))
        entries.append(Entry(f"proposal-{number}", 0, work.restatement()))
    books = Books(folder / "last", entries + coming[stops[-1] :], segment=200)
    books.checkpoint(every)
    assert books.audit().counts["levels"] == len(books.levels)
    return done


@pytest.mark.long
@pytest.mark.parametrize(("formula", "method"), list(product(FORMULAS, METHODS))[::7])
def test_in_any_world(tmp_path, formula, method):
    done = check_world(tmp_path, 0, formula, method)
    assert any(work.draft.priced_until for work in done)


def trading(days, tick="20s"):
    """A at 10 and B at 5 on two venues, with one trade of A at 30 just before the 19th's close."""
    price = {"method": "vwap-median", "venues": "all"}
    bodies = [logs.adopt(small("BL5M-U", price=price, schedule={"tick": tick}))]
    bodies.append(logs.supplies(day(15), A=6, B=8))
    for date in range(15, 15 + days):
        close = day(date, "16:00")
        for venue, (asset, price) in product("xy", [("A", 10), ("B", 5)]):
            bodies.append(logs.trade(close - 5 * SECOND, price, 1, venue, str(date), asset))
        bodies += [WRONG] * (date == 19)
        bodies += [logs.clock(close + MINUTE), logs.clock(day(date + 1))]
    return [replace(entry, source=SOURCE) for entry in logs.entries(bodies)]


WRONG = logs.trade(day(19, "16:00") - SECOND, 30, 1, "x", "wrong", "A")


def test_a_removed_trade_reads_only_the_days_that_it_touches(tmp_path, monkeypatch):
    books = Books(tmp_path / "first", trading(12))
    made = {each.clock: each.position for each in books.checkpoint()}
    read, entries = [], LogSearch.entries

    def noted(log, after=0, until=None, **options):
        read.append((after, until))
        return entries(log, after, until, **options)

    monkeypatch.setattr(LogSearch, "entries", noted)
    work = books.recomputation(Corrections(removed=WRONG.markets))
    # The venues had 20 and 10, so A stood at 15.
    assert [(each.old.level, each.new.level) for each in work.differences] == [(130, 100)]
    last = made[day(27)]
    assert (work.draft.start, work.draft.priced_until) == (made[day(19)], last)
    stretches = [(made[day(19)], made[day(20)]), (made[day(20)], made[day(21)])]
    assert [each for each in read if each[0] != last] == stretches

    books = Books(tmp_path / "then", [*books.entries, Entry("proposal-1", 0, work.restatement())])
    books.checkpoint()
    assert books.audit().counts["levels"] == 13
    assert verify(books.evidence("BL5M-U", day(19, "16:00"))).level.level == 100


def test_a_restatement_cannot_start_after_its_error(tmp_path):
    books = Books(tmp_path / "first", trading(8))
    late = books.checkpoint()[-2].position
    nothing = books.recomputation(Corrections(market=logs.prices(day(22, "12:00"), Z=1).series))
    assert nothing.draft.start == late
    forged = replace(nothing.restatement(), corrections=Corrections(removed=WRONG.markets))
    books = Books(tmp_path / "then", [*books.entries, Entry("proposal-1", 0, forged)])
    books.checkpoint()
    with pytest.raises(CheckFailedError, match="starts from a checkpoint after what it corrects"):
        books.audit()


def test_of_identical_trades_without_an_id_one_is_removed():
    (once,) = logs.trade(day(15), 10).markets
    thrice = replace(once, **{name: getattr(once, name) * 3 for name in once.__struct_fields__[3:]})
    assert len(without(TradeBatch([thrice]), [once]).markets[0].times) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_methodology_preview_gives_the_same_closes(tmp_path, seed):
    compare_previews(tmp_path, seed)


def compare_previews(folder, seed):
    dice = Dice(seed)
    world = dice.world()
    world.directives = [replace(each, reason="decided") for each in world.directives]
    entries = logs.entries(live_log(dice, world, ticks=True))
    fixes = random_corrections(dice, world, [], LAST, is_last=True)
    draft = Restatement("a wrong input", 0, LATEST, entries[-1].body.time, fixes, engine_version=1)
    entries.append(Entry("proposal-1", 0, from_the_start(entries, draft).restatement()))
    books = Books(folder, entries, segment=200)
    current, log = world.rulebooks[0], LogSearch(books.archive, len(entries))
    later = (from_json(each.document) for each in world.versions)
    proposed = next(later, replace(current, version=2))
    found = backtest(current, proposed, LogHistory(log, books.checkpoint(6 * HOUR)))
    expected = backtest(current, proposed, LogHistory(log))
    assert (found.current.closes, found.proposed.closes) == (
        expected.current.closes,
        expected.proposed.closes,
    )
    assert found.proposed.basket == expected.proposed.basket


def test_a_methodology_preview_reads_trades_only_for_another_price_method(tmp_path, monkeypatch):
    entries = [
        replace(each, body=replace(each.body, ticks=True)) if each.kind == "clock" else each
        for each in trading(4, tick="1h")
    ]
    books = Books(tmp_path, entries)
    history = LogHistory(LogSearch(books.archive, len(entries)), books.checkpoint())
    read, whole = [], history.entries
    monkeypatch.setattr(history, "entries", lambda *given: read.append(given[0]) or whole(*given))
    current = from_json(entries[1].body.document)
    starts = [0, *(each.position for each in history.checkpoints)]

    found = backtest(
        current, replace(current, selection=replace(current.selection, count=1)), history
    )
    assert list(found.proposed.closes.values()) == [100] * 4
    assert sorted(set(read)) == [0, starts[-1]]
    backtest(current, replace(current, price=replace(current.price, min_venues=2)), history)
    assert sorted(set(read)) == starts
