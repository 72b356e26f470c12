"""Running a venue's feed in a test, and looking at what it gave."""

from tests.support.sources import Recording, delivering
from tests.support.venues.server import Deal
from truemark.engine.inputs import Coverage, Quotes, Trades
from truemark_ingestion.live.feed.options import Tuning

# Short waits in real time. What is measured on the wall clock keeps its production value.
QUICK = Tuning(beat=0.01, silence=10.0, first_retry=0.01, longest_retry=0.05, pace=0.0001)


class RecordingSink(Recording):
    def of(self, pair, kind):
        return [
            record
            for record in self.records
            if isinstance(record, kind) and (record.base, record.quote) == (pair.base, pair.quote)
        ]

    def trades(self, pair):
        """In order of id, with any repeats."""
        return sorted(
            Deal(*row)
            for batch in self.of(pair, Trades)
            for row in zip(map(int, batch.ids), batch.times, batch.prices, batch.sizes, strict=True)
        )

    def quotes(self, pair):
        return [
            row
            for batch in self.of(pair, Quotes)
            for row in zip(batch.times, batch.bids, batch.asks, strict=True)
        ]

    def coverage(self, pair):
        """Covered spans, joined where they touch."""
        spans = []
        for since, end in sorted((each.since, each.until) for each in self.of(pair, Coverage)):
            if spans and since <= spans[-1][1]:
                spans[-1] = (spans[-1][0], max(end, spans[-1][1]))
            else:
                spans.append((since, end))
        return spans

    def covers(self, pair, since, end):
        return any(first <= since and end <= last for first, last in self.coverage(pair))


def running(source, sink=None):
    return delivering(source, sink or RecordingSink())
