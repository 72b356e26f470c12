"""The image and the Compose file, as far as they can be checked without Docker."""

import re
import subprocess
from importlib.metadata import version
from pkgutil import resolve_name

import pytest
import yaml

from tests.deployment.manifests import DEPLOY, make_secrets, output, tool
from truemark.runtime.service import Runtime
from truemark.settings import SERVICES


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """With the variables of a new `compose.env` filled in."""
    folder = make_secrets(tmp_path_factory.mktemp("compose") / "secrets").parent
    given = dict(line.split("=") for line in (folder / "compose.env").read_text().splitlines())
    text = re.sub(
        r"\$\{(\w+):(?:\?|-([^}]*))\}",
        lambda found: given[found[1]] if found[2] is None else f'"{found[2]}"',
        (DEPLOY / "compose.yaml").read_text(),
    )
    return yaml.safe_load(text)["services"]


def test_the_dockerfile_is_clean():
    assert output(tool("hadolint"), "--failure-threshold", "style", DEPLOY / "Dockerfile") == ""


def test_ports_are_published_on_loopback_only(services):
    ports = [port for each in services.values() for port in each.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_every_mounted_file_is_there(services):
    mounts = [mount for each in services.values() for mount in each.get("volumes", ())]
    sources = [DEPLOY / mount.split(":")[0] for mount in mounts if mount.startswith(".")]
    assert sources
    assert [path for path in sources if not path.exists()] == []


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_accepts_its_settings_and_has_its_own_login(services, name):
    container = services[name]
    assert container["command"] == ["serve", name]
    assert container["image"] == f"truemark:{version('truemark')}"
    service = resolve_name(f"truemark_{name}.service:{name.capitalize()}Service")
    settings = service(Runtime(name, container["environment"])).runtime.settings
    password = services["nats"]["environment"][f"{name.upper()}_PASSWORD"]
    assert (settings.nats_user, settings.nats_password) == (name, password)


def test_nats_accepts_its_configuration(services):
    command = [tool("nats-server"), "-t", "--config", DEPLOY / "nats" / "single.conf"]
    done = subprocess.run(command, env=services["nats"]["environment"], capture_output=True)
    assert done.returncode == 0, done.stderr


def test_secrets_are_private_and_never_overwritten(tmp_path):
    key = make_secrets(tmp_path / "secrets") / "signing-keys" / "first.pem"
    before = key.read_bytes()
    assert not [path for path in tmp_path.rglob("*") if path.stat().st_mode & 0o077]
    again = subprocess.run([DEPLOY / "secrets.sh", tmp_path / "secrets"], capture_output=True)
    assert (again.returncode, key.read_bytes()) == (2, before)
