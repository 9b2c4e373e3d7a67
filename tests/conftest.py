import time

import pytest
from hypothesis import HealthCheck, Phase, settings

# Examples are seeds, which shrinking cannot simplify.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture
def berlin(monkeypatch):
    """Make local time that of Central Europe, with its summer time."""
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()
