import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

import builders
from tsdsl import registry
from tsdsl.cli import main

# No deadline: the first call of a kernel compiles it.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking would refit a model hundreds of times
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_configure():
    # The workers inherit this. With a pool of BLAS threads each, they would fight for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def real_data(monkeypatch):
    """The folder of real panels, which specs then find through $TSDSL_DATA."""
    for folder in (os.environ.get("TSDSL_DATA"), builders.ROOT.parent / "shared" / "data"):
        if folder and (Path(folder) / "diebold_li.csv").exists():
            monkeypatch.setenv("TSDSL_DATA", str(folder))
            return Path(folder)
    pytest.skip("the real panels are in neither $TSDSL_DATA nor ../shared/data")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with `dns.toml` and its `yields.csv`."""
    monkeypatch.chdir(tmp_path)
    builders.yields().to_csv("yields.csv")
    Path("dns.toml").write_text(builders.SMALLEST)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Runs a command, and returns its exit status, standard output and standard error."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, args)))
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _forget_registered_plugins():
    yield
    registry._registered.clear()
