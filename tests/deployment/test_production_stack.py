"""The services, started from the rendered production manifests."""

import asyncio
import re
import signal
import ssl
import time
from decimal import Decimal
from types import SimpleNamespace

import grpc
import httpx
import pytest

from tests.deployment.cluster import Cluster
from tests.deployment.manifests import dashboards
from tests.deployment.scraper import scraping
from tests.support.stack import PATIENCE, eventually, truemark
from truemark.client.connection import Endpoint
from truemark.engine.inputs import TradeBatch, Trades
from truemark.engine.instants import MINUTE
from truemark.engine.log import Entry
from truemark.rulebooks import builtin_tickers
from truemark.runtime.bus import INPUT, MARKS
from truemark.settings import SERVICES
from truemark.v1 import index_service_pb2 as pb
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.v1.status_service_pb2 import GetStatusRequest
from truemark.v1.status_service_pb2_grpc import StatusServiceStub
from truemark.wire.entries import encode_entry, subject_of
from truemark.wire.frames import CHANNELS
from truemark_ingestion.simulator.market import VENUES

pytestmark = pytest.mark.long

STREAMS = (INPUT, MARKS, *(channel.stream for channel in CHANNELS))
WRITERS = {"prices": "pricing", "selections": "selection", "levels": "calculation"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("production"))
    try:
        for name in ("migrate", *SERVICES):
            cluster.start(name)
        cluster.wait_until("startup", *SERVICES)
        cluster.before_the_bus = {name: cluster.probe(name, "readiness") for name in SERVICES}
        for name in cluster.servers:
            cluster.start(name)
        cluster.wait_until("readiness", *cluster.servers, *SERVICES)
        yield cluster
    finally:
        cluster.close()


@pytest.fixture(scope="module")
def api(cluster):
    create = ("keys", "create", "Acme", "--all", "--rate", 10**6)
    key = truemark(*create, "--database-url", cluster.database_url).stdout.strip()
    address = f"grpcs://{cluster.address('publication', 'grpc')}"
    endpoint = Endpoint(address, key, cluster.secrets / "publication-tls" / "ca.crt")
    with endpoint.channel() as channel:
        api = SimpleNamespace(stub=IndexServiceStub(channel), endpoint=endpoint)
        eventually(lambda: any(not level.is_close for level in latest(api)), "a tick")
        yield api


def latest(api):
    found = api.stub.ListIndices(pb.ListIndicesRequest(), metadata=api.endpoint.metadata)
    return [each.latest for each in found.indices if each.HasField("latest")]


def on_bus(cluster, user, act):
    """Run `await act(client, jetstream)` as a service. Returns its result, and any refusals."""

    async def run():
        complaints = []

        async def note(error):
            complaints.append(str(error))

        async with cluster.logged_in(user, note) as client:
            # Errors in connecting and closing are no answer to the act.
            complaints.clear()
            result = await act(client, jetstream := client.jetstream(timeout=PATIENCE))
            # The server answers in order, so any refusal is here before this returns.
            await jetstream.stream_info(INPUT)
            return result, list(complaints)

    return asyncio.run(run())


def mark(cluster, name):
    async def read(client, jetstream):
        state = (await jetstream.stream_info(MARKS, name)).state
        return state.subjects and int((await jetstream.get_last_msg(MARKS, name)).data)

    return on_bus(cluster, "oversight", read)[0]


def test_services_that_start_before_the_bus_are_alive_but_not_ready(cluster):
    for name, answer in cluster.before_the_bus.items():
        assert (answer.status_code, answer.text[:8]) == (503, "waiting:"), name


def test_the_migration_job_completes(cluster):
    assert cluster.processes["migrate"].wait(PATIENCE) == 0
    assert "up to date" in cluster.log("migrate")


def test_every_index_is_published_over_tls_and_on_the_site(cluster, api):
    assert sorted(level.ticker for level in latest(api)) == sorted(builtin_tickers())
    site = f"http://{cluster.address('publication', 'web')}/api/v1/indices/HODL5/levels"
    assert Decimal(httpx.get(site, trust_env=False).json()["levels"][-1]["level"]) > 0


def test_the_staff_s_ports_speak_tls(cluster):
    for name in ("ingestion", "oversight"):
        address, ca = cluster.address(name, "grpc"), cluster.secrets / f"{name}-tls" / "ca.crt"
        with Endpoint(f"grpcs://{address}", ca=ca).channel() as channel:
            assert StatusServiceStub(channel).GetStatus(GetStatusRequest()).service == name
    console = f"https://{cluster.address('oversight', 'web')}/"
    trust = ssl.create_default_context(cafile=ca)
    assert "<form" in httpx.get(console, verify=trust, trust_env=False, follow_redirects=True).text


def test_evidence_is_made_from_the_archive_and_the_bus(cluster, api):
    path, endpoint = cluster.folder / "evidence.json", api.endpoint
    server = ("--server", endpoint.address, "--key", endpoint.key)
    environ = {"TRUEMARK_SERVER_CA": str(endpoint.ca)}
    truemark("evidence", "HODL5", "--out", path, *server, environ=environ)
    truemark("verify", path)


def test_every_dashboard_query_returns_data(cluster, api):
    queries = {
        target["expr"].replace("$__rate_interval", "2m")
        for dashboard in dashboards(cluster.resources).values()
        for panel in dashboard["panels"]
        for target in panel["targets"]
    }
    assert len(queries) > 30
    request = pb.StreamLevelsRequest(tickers=["HODL5"])
    stream = api.stub.StreamLevels(request, metadata=api.endpoint.metadata)
    with scraping(cluster) as ask:
        cause_trouble(cluster, api)
        deadline = time.monotonic() + PATIENCE
        while queries := {query for query in queries if not ask(query)}:
            cluster.wait_until("liveness", *SERVICES)
            assert time.monotonic() < deadline, "\n".join(queries)
            time.sleep(0.5)
        assert len(ask('up{job="truemark"} == 1')) == len(SERVICES)
        assert len(ask("service:truemark_log_age_seconds:max")) == len(SERVICES)
        assert len(ask('truemark_subscribers{key!="none"} == 1')) == 1
        assert eventually(lambda: ask('ALERTS{alertname="CaseOpen", alertstate="firing"}'))
    stream.cancel()


def cause_trouble(cluster, api):
    """Some panels are blank for as long as nothing has gone wrong."""
    now, one = time.time_ns(), [Decimal(1)]
    late = Trades(min(VENUES), "BTC", "USD", [now - MINUTE], one, one, ["late"])

    async def write(client, jetstream):
        entry = Entry("import-late", 0, TradeBatch([late], []))
        await jetstream.publish(subject_of("trades", entry.source), encode_entry(entry))
        await jetstream.publish(subject_of("trades", "import-garbled"), b"\xff")

    on_bus(cluster, "ingestion", write)
    with pytest.raises(grpc.RpcError, match="send a key"):
        api.stub.ListIndices(pb.ListIndicesRequest())


def test_a_step_stops_cleanly_and_carries_on_from_its_snapshot(cluster, api):
    eventually(lambda: mark(cluster, "truemark.mark.oversight.trimmed"), "the bus to be trimmed")
    assert cluster.stop("calculation") == 0
    stopped = time.time()
    cluster.start("calculation")
    eventually(lambda: any(level.time.seconds > stopped for level in latest(api)), "a new level")


def test_ingestion_carries_on_without_the_rights_that_it_launched_with(cluster, api):
    subjects = [subject_of(kind, "ingestion") for kind in ("origin", "rulebook", "assets", "tags")]
    for name in cluster.servers:
        (users,) = (path for path in cluster.pods[name].config_files if path.name == "users.conf")
        users.write_text(re.sub(r".*# launch\n", "", users.read_text()))
        cluster.processes[name].send_signal(signal.SIGHUP)
        eventually(lambda name=name: "Reloaded server configuration" in cluster.log(name))

    async def write(client, jetstream):
        for subject in subjects:
            await client.publish(subject, b"")

    assert on_bus(cluster, "ingestion", write)[1] == [
        f'nats: permissions violation for publish to "{each}"' for each in subjects
    ]
    assert cluster.stop("ingestion") == 0
    stopped = time.time()
    cluster.start("ingestion")
    eventually(lambda: any(level.time.seconds > stopped for level in latest(api)), "a new level")


def test_the_services_need_nothing_that_their_users_lack(cluster, api):
    assert "permissions violation" not in cluster.log(*SERVICES).lower()
    assert all(cluster.passes(name, "liveness") for name in (*cluster.servers, *SERVICES))


def test_every_stream_is_on_three_servers_that_need_tls_and_sync_each_write(cluster):
    async def replicas(client, jetstream):
        infos = [await jetstream.stream_info(name) for name in STREAMS]
        return {info.config.num_replicas for info in infos}

    assert on_bus(cluster, "oversight", replicas) == ({3}, [])
    for name in cluster.servers:
        state = httpx.get(f"http://{cluster.address(name, 'monitor')}/varz", trust_env=False).json()
        assert state["tls_required"]
        assert state["cluster"]["tls_verify"]
        assert state["jetstream"]["config"]["sync_always"]


@pytest.mark.parametrize("user", [name for name in SERVICES if name != "oversight"])
def test_a_service_is_refused_what_is_not_its_own(cluster, user):
    subjects = [
        *(subject_of(kind, by) for kind in ("directive", "restate") for by in ("oversight", user)),
        *(f"$JS.API.STREAM.{act}.{INPUT}" for act in ("CREATE", "UPDATE", "PURGE", "DELETE")),
        *(f"truemark.{name}.1.0" for name, writer in WRITERS.items() if writer != user),
        *([] if user == "ingestion" else [subject_of("clock", "ingestion")]),
        subject_of("rulebook", "oversight"),
        "truemark.mark.oversight.open",
        "truemark.peers.oversight",
        "$O.truemark-oversight.C.chunk",
        "$JS.API.STREAM.PURGE.OBJ_truemark-oversight",
    ]

    async def write(client, jetstream):
        for subject in subjects:
            await client.publish(subject, b"")
        await client.subscribe("_INBOX.oversight.>")

    _, complaints = on_bus(cluster, user, write)
    assert complaints == [
        *(f'nats: permissions violation for publish to "{each.lower()}"' for each in subjects),
        'nats: permissions violation for subscription to "_inbox.oversight.>"',
    ]


def test_oversight_may_write_a_directive_and_whatever_else_the_archive_holds(cluster):
    async def write(client, jetstream):
        kinds = (("directive", "test"), ("restate", "test"), ("trades", "import-test"))
        return {(await jetstream.publish(subject_of(*each))).stream for each in kinds}

    assert on_bus(cluster, "oversight", write) == ({INPUT}, [])
