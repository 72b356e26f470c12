import sys

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_sessionfinish():
    """A worker that is slow to exit is killed, and its exit hooks never run."""
    if databases := sys.modules.get("tests.support.databases"):
        databases.stop_postgres()
