from hypothesis import given
from hypothesis import strategies as st

from truemark_ingestion.live.feed.adapter import TimeRange
from truemark_ingestion.live.feed.market import CoverageLedger, Hole

INSTANTS = st.integers(0, 40)
STEPS = st.tuples(st.sampled_from(["advance", "open", "close", "rejoin"]), INSTANTS, INSTANTS)


@given(st.lists(STEPS, max_size=30))
def test_no_time_is_lost_and_none_that_is_owed_is_covered(steps):
    ledger, covered, owed = CoverageLedger(0), set(), set()
    for step, *ends in steps:
        since, until = sorted(ends)
        spans = []
        if step == "advance":
            spans = list(filter(None, [ledger.advance(until)]))
        elif step == "open":
            ledger.open(Hole(since, until, 0))
            owed |= set(range(since, until))
        elif step == "close":
            spans = ledger.close(TimeRange(since, until), 0)
            owed -= set(range(since, until))
        else:
            spans = ledger.rejoin(since, 0, 0)
            owed -= set(range(since, 41))
        newly = {instant for span in spans for instant in range(*span)}
        covered |= newly
        in_holes = [instant for hole in ledger.holes for instant in range(hole.since, hole.until)]

        assert not newly & owed
        assert owed <= set(in_holes) <= set(range(ledger.frontier)) <= covered | set(in_holes)
        assert in_holes == sorted(set(in_holes))
