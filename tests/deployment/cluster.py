"""The production manifests as local processes: three NATS servers, and one of each service."""

import os
import re
import ssl
import subprocess
import sys
from collections import defaultdict
from contextlib import asynccontextmanager

import httpx
import nats

from tests.deployment.manifests import make_secrets, named, rendered, tool
from tests.deployment.pods import Pod
from tests.support.databases import database_url
from tests.support.stack import PATIENCE, clean_environ, eventually, free_port
from truemark.settings import SERVICES
from truemark.stack import die_with_parent

# All that differs from production, besides hosts, ports and paths. No venue may be reached, no
# collector runs, and snapshots, archiving and trimming must happen before the test ends.
CHANGED = {
    "TRUEMARK_SOURCE": "simulator",
    "OTEL_EXPORTER_OTLP_ENDPOINT": "",
    "TRUEMARK_SNAPSHOT_EVERY": "5",
    "TRUEMARK_ARCHIVE_SECONDS": "2",
    "TRUEMARK_TRIM_SECONDS": "2",
}


class Cluster:
    def __init__(self, folder):
        self.folder, self.resources = folder, rendered("production")
        self.secrets = make_secrets(folder / "secrets")
        self.database_url = database_url("postgresql", folder)
        (self.secrets / "database" / "url").write_text(self.database_url)
        count = named(self.resources, "StatefulSet")["nats"]["spec"]["replicas"]
        self.servers = [f"nats-{number}" for number in range(count)]
        workloads = dict.fromkeys(self.servers, "nats") | {n: n for n in ("migrate", *SERVICES)}
        self.pods = {
            name: Pod(self.resources, workload, name, self.secrets, folder / name)
            for name, workload in workloads.items()
        }
        self.processes = {}
        self._http = httpx.Client(trust_env=False)
        self._ports = defaultdict(free_port)
        for pod in self.pods.values():
            for path in pod.config_files:
                path.write_text(self._on_loopback(pod, pod.with_local_paths(path.read_text())))

    def start(self, name):
        pod = self.pods[name]
        environ = {key: self._on_loopback(pod, text) for key, text in pod.environ.items()}
        program, *arguments = pod.command
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                [
                    sys.executable,
                    "-IS",
                    die_with_parent.__file__,
                    str(os.getpid()),
                    tool(program),
                    *arguments,
                ],
                env=clean_environ(environ | CHANGED),
                stdout=log,
                stderr=log,
            )
        return self.processes[name]

    def stop(self, name):
        self.processes[name].terminate()
        status = self.processes[name].wait(PATIENCE)
        del self.processes[name]
        return status

    def close(self):
        self._http.close()
        for process in self.processes.values():
            process.kill()
            process.wait()

    def log(self, *names):
        return "".join((self.folder / f"{name}.log").read_text() for name in names)

    def address(self, name, port):
        return f"127.0.0.1:{self._ports[name, self.pods[name].port(port)]}"

    def probe(self, name, kind):
        """The answer to one of the manifest's probes. None while nothing listens."""
        # One that waits for another would otherwise hide that the other has died.
        for each, process in self.processes.items():
            has_ended = process.poll() is not None and (each, process.returncode) != ("migrate", 0)
            assert not has_ended, f"{each} has exited:\n{self.log(each)[-3000:]}"
        request = self.pods[name].container[f"{kind}Probe"]["httpGet"]
        url = f"http://{self.address(name, request['port'])}{request['path']}"
        try:
            return self._http.get(url)
        except httpx.TransportError:
            return None

    def passes(self, name, kind):
        return (answer := self.probe(name, kind)) is not None and answer.is_success

    def wait_until(self, kind, *names):
        for name in names:
            try:
                eventually(lambda name=name: self.passes(name, kind), f"{name}'s {kind} probe")
            except AssertionError as error:
                for each in self.processes:
                    error.add_note(f"The end of {each}'s log:\n{self.log(each)[-800:]}")
                raise

    @asynccontextmanager
    async def logged_in(self, user, on_error):
        """A connection with that service's own login."""
        pod = self.pods[user]
        client = await nats.connect(
            self._on_loopback(pod, pod.environ["TRUEMARK_NATS_URL"]).split(","),
            user=pod.environ["TRUEMARK_NATS_USER"],
            password=pod.environ["TRUEMARK_NATS_PASSWORD"],
            tls=ssl.create_default_context(cafile=pod.environ["TRUEMARK_NATS_CA"]),
            inbox_prefix=f"_INBOX.{user}",
            name="test",
            error_cb=on_error,
        )
        try:
            yield client
        finally:
            await client.close()

    def _on_loopback(self, pod, text):
        def swap(found):
            return f"127.0.0.1:{self._ports[found[1] or pod.name, int(found[2])]}"

        return re.sub(r"(?:(nats-\d)\.nats|0\.0\.0\.0):(\d+)", swap, text)
