"""The metrics port: its probes, and the bounds on labels."""

import httpx
import pytest

from truemark.errors import InputError
from truemark.runtime.metrics import Bounded
from truemark.runtime.process import STUCK_SECONDS, Liveness, ProbeServer


def test_the_probes_follow_the_event_loop_s_pulse():
    now = 0
    liveness = Liveness(lambda: now)
    with ProbeServer("127.0.0.1:0", liveness) as server:
        server.start()
        client = httpx.Client(base_url=f"http://{server.address}", trust_env=False)

        def statuses():
            return [client.get(path).status_code for path in ("/live", "/ready", "/metrics")]

        assert statuses() == [200, 503, 200]
        liveness.report("")
        assert statuses() == [200, 200, 200]
        now += STUCK_SECONDS + 1
        assert statuses() == [503, 503, 200]
        assert "event loop" in client.get("/live").text
        liveness.report("waiting: the bus")
        assert statuses() == [200, 503, 200]
        assert client.get("/ready").text == "waiting: the bus\n"
        assert client.get("/other").status_code == 404
        with pytest.raises(InputError, match="cannot listen"):
            ProbeServer(server.address, liveness)
        server.shutdown()


def test_a_bounded_label_keeps_its_first_values_and_lumps_the_rest():
    assert list(map(Bounded(2), "abacb")) == ["a", "b", "a", "other", "b"]
