"""The simulated market is sound, so it gives no incident."""

from tests.services.oversight.surveillance.scenes import START, findings
from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import DAY, MINUTE, Span, local_date
from truemark.engine.plan import Plan
from truemark.rulebooks import Overrides, amended, load_rulebook
from truemark_ingestion.batching import batched
from truemark_ingestion.simulator.activity import ActiveTimes
from truemark_ingestion.simulator.market import SimulatedMarket

MINUTES = 7


def test_neither_its_past_nor_its_present_opens_a_case():
    overrides = Overrides(local_date(START + 4 * DAY), venues="all")
    rulebooks = [amended(load_rulebook(t), overrides) for t in ("BRP-USD", "BL5M-U", "LYCI")]
    activity, now = ActiveTimes(SimulatedMarket(1), list(map(Plan, rulebooks))), START + 7 * DAY
    past = Span(START - 28 * DAY, now)
    log = [builtin_assets(), builtin_tags(), *batched(activity.past(past)), Clock(now)]
    for end in range(now + MINUTE, now + (MINUTES + 1) * MINUTE, MINUTE):
        log += [*batched(activity.present(Span(end - MINUTE, end))), Clock(end, ticks=True)]
    found = list(findings(rulebooks, log, Mode.SIMULATED, watch_frozen_minutes=3))
    assert [incident.summary for frame in found for incident in frame.incidents] == []
    today = [score for score in found[-1].scores if score.day == now]
    assert [score.minutes_heard for score in today] == [MINUTES - 1] * 4
