"""The alert rules, their runbook, and the dashboards' files."""

import re
import shutil
from pathlib import Path

import yaml

from tests.deployment.manifests import DEPLOY, dashboards, named, output, plain_rules, rendered
from tests.support.shared import ROOT, program

CASES = Path(__file__).with_name("alert_cases.yaml")


def alerts():
    rules = (rule for group in yaml.safe_load(plain_rules())["groups"] for rule in group["rules"])
    return {rule["alert"]: rule for rule in rules if "alert" in rule}


def test_compose_and_kubernetes_get_the_same_rules_and_dashboards():
    resources = rendered("production")
    assert yaml.safe_load(plain_rules()) == named(resources, "PrometheusRule")["truemark"]["spec"]
    files = {path.name for path in (DEPLOY / "grafana" / "dashboards").iterdir()}
    assert dashboards(resources).keys() == files


def test_the_rules_pass_their_cases(tmp_path):
    (tmp_path / "rules.yaml").write_text(plain_rules())
    assert "SUCCESS" in output(program("promtool"), "test", "rules", shutil.copy(CASES, tmp_path))


def test_each_alert_has_a_case_that_fires_and_one_that_does_not():
    covered = {
        (re.search(r'alertname="(\w+)"', check["expr"])[1], bool(check["exp_samples"]))
        for case in yaml.safe_load(CASES.read_text())["tests"]
        for check in case["promql_expr_test"]
    }
    assert covered == {(name, fires) for name in alerts() for fires in (True, False)}


def test_each_alert_links_to_its_runbook_entry():
    entries = re.findall(
        r"^### (\w+)$", (ROOT / "docs" / "administrators" / "runbook.md").read_text(), re.M
    )
    links = {name: rule["annotations"]["runbook"] for name, rule in alerts().items()}
    assert links == {name: f"docs/administrators/runbook.md#{name.lower()}" for name in entries}


def test_the_alerts_use_only_metrics_that_a_dashboard_query_has_shown_to_exist():
    shown = str(dashboards(rendered("production")))
    used = set(re.findall(r"truemark_\w+", str(alerts())))
    assert used
    assert used <= set(re.findall(r"truemark_\w+", shown))
