"""Each overlay, as `kubectl kustomize` renders it."""

import os
from importlib.metadata import version
from pkgutil import resolve_name

import kubernetes_validate
import pytest

from tests.deployment.manifests import OVERLAYS, make_secrets, named, pods, render, rendered
from tests.deployment.pods import Pod
from tests.support.shared import ROOT
from truemark.runtime.service import Runtime
from truemark.settings import SERVICES

# The oldest that the docs promise, and the newest that has schemas here.
VERSIONS = ("1.30", "1.37")
# The Prometheus Operator's kinds have no schemas among Kubernetes' own.
OPERATOR = "monitoring.coreos.com/v1"
RESTRICTED_VOLUMES = {"configMap", "emptyDir", "persistentVolumeClaim", "secret"}


@pytest.fixture(params=OVERLAYS)
def resources(request):
    return rendered(request.param)


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    return make_secrets(tmp_path_factory.mktemp("manifests") / "secrets")


def selects(selector, pod):
    labels = pod["metadata"]["labels"]
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        rule["operator"] == "In" and labels.get(rule["key"]) in rule["values"]
        for rule in selector.get("matchExpressions", ())
    )


def may_call(resources, caller, callee, port):
    """Whether the network policies let one pod reach another."""
    templates = pods(resources)

    def names(peer, pod):
        return "podSelector" in peer and selects(peer["podSelector"], templates[pod])

    def allows(own, direction, peers, other):
        return any(
            {"port": port} in rule["ports"]
            and (peers not in rule or any(names(peer, other) for peer in rule[peers]))
            for policy in named(resources, "NetworkPolicy").values()
            if selects(policy["spec"]["podSelector"], templates[own])
            for rule in policy["spec"].get(direction, ())
        )

    return allows(caller, "egress", "to", callee) and allows(callee, "ingress", "from", caller)


@pytest.mark.parametrize("release", VERSIONS)
def test_it_fits_the_kubernetes_schemas(resources, release):
    for resource in resources:
        if resource["apiVersion"] != OPERATOR:
            kubernetes_validate.validate(resource, release, strict=True)
    misspelt = named(resources, "Deployment")["pricing"]
    misspelt = misspelt | {"spec": misspelt["spec"] | {"replica": 2}}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, release, strict=True)


def test_every_pod_meets_the_restricted_profile_and_states_its_needs(resources):
    labels = named(resources, "Namespace")["truemark"]["metadata"]["labels"]
    assert labels["pod-security.kubernetes.io/enforce"] == "restricted"
    for name, pod in pods(resources).items():
        spec, (container,) = pod["spec"], pod["spec"]["containers"]
        assert spec["automountServiceAccountToken"] is False, name
        assert spec["securityContext"]["runAsNonRoot"], name
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}, name
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }, name
        assert all(each.keys() & RESTRICTED_VOLUMES for each in spec.get("volumes", ())), name
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}, name
        assert "memory" in container["resources"]["limits"], name


def test_the_image_is_this_release_s(resources):
    images = {pods(resources)[name]["spec"]["containers"][0]["image"] for name in SERVICES}
    assert images == {f"truemark:{version('truemark')}"}


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_accepts_its_settings_for_listening_outside_loopback(
    resources, secrets, tmp_path, name
):
    environ = Pod(resources, name, name, secrets, tmp_path / name).environ
    service = resolve_name(f"truemark_{name}.service:{name.capitalize()}Service")
    built = service(Runtime(name, environ))
    assert built.runtime.settings.nats_user == name
    assert (built.credentials() is not None) == (name in named(resources, "Service"))


def test_secrets_are_references_and_only_publication_can_sign(resources):
    assert not named(resources, "Secret")
    assert [name for name, pod in pods(resources).items() if "signing-keys" in str(pod)] == [
        "publication"
    ]


def test_the_network_lets_each_pod_reach_only_what_it_needs():
    resources = rendered("development")
    default = named(resources, "NetworkPolicy")["default"]["spec"]
    assert (default["podSelector"], default["policyTypes"]) == ({}, ["Ingress", "Egress"])

    def callers(callee, port):
        return {name for name in pods(resources) if may_call(resources, name, callee, port)}

    assert callers("nats", 4222) == set(SERVICES)
    assert callers("nats", 6222) == {"nats"}
    assert callers("postgres", 5432) == {"publication", "oversight", "migrate"}
    assert callers("oversight", 7400) == callers("nats", 8222) == set()


def test_in_production_a_drained_node_leaves_every_service_a_replica():
    resources = rendered("production")
    budgets = named(resources, "PodDisruptionBudget")
    scaled = named(resources, "HorizontalPodAutoscaler")
    for name, workload in named(resources, "Deployment", "StatefulSet").items():
        assert selects(budgets[name]["spec"]["selector"], workload["spec"]["template"])
        # A count in the Deployment would undo the autoscaler's at each apply.
        assert ("replicas" in workload["spec"]) != (name in scaled)
        least = workload["spec"].get("replicas") or scaled[name]["spec"]["minReplicas"]
        assert least > budgets[name]["spec"]["maxUnavailable"]


def test_the_pod_monitor_finds_the_six_services_under_the_labels_that_the_rules_use():
    resources = rendered("production")
    monitor = named(resources, "PodMonitor")["truemark"]["spec"]
    found = {n: pod for n, pod in pods(resources).items() if selects(monitor["selector"], pod)}
    assert found.keys() == set(SERVICES)
    (endpoint,) = monitor["podMetricsEndpoints"]
    (relabelling,) = endpoint["relabelings"]
    assert relabelling["targetLabel"] == "service"
    for name, pod in found.items():
        labels = pod["metadata"]["labels"]
        meta = {
            f"__meta_kubernetes_pod_label_{key.replace('.', '_').replace('/', '_')}": value
            for key, value in labels.items()
        }
        assert labels[monitor["jobLabel"]] == "truemark"
        assert meta[relabelling["sourceLabels"][0]] == name
        assert endpoint["port"] in [port["name"] for port in pod["spec"]["containers"][0]["ports"]]


def test_the_s3_component_takes_the_archive_s_volume_away(tmp_path):
    k8s = os.path.relpath(ROOT / "k8s", tmp_path)
    (tmp_path / "kustomization.yaml").write_text(
        "namespace: truemark\n"
        f"resources: [{k8s}/overlays/production]\n"
        f"components: [{k8s}/components/s3-archive]\n"
    )
    resources = render(tmp_path)
    assert named(resources, "PersistentVolumeClaim").keys() == {"files"}
    assert "archive" in str(pods(rendered("production")))
    assert "archive" not in str(pods(resources)).lower()
    for resource in named(resources, "Deployment", "NetworkPolicy").values():
        kubernetes_validate.validate(resource, VERSIONS[-1], strict=True)
