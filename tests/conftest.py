import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# No deadline: the first call of a kernel compiles it.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture
def real_data(monkeypatch):
    """The folder of real panels, which specs then find through $TSDSL_DATA."""
    for folder in (os.environ.get("TSDSL_DATA"), ROOT.parent / "shared" / "data"):
        if folder and (Path(folder) / "diebold_li.csv").exists():
            monkeypatch.setenv("TSDSL_DATA", str(folder))
            return Path(folder)
    pytest.skip("the real panels are in neither $TSDSL_DATA nor ../shared/data")
