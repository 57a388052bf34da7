"""A Dask worker must run the same code as its client."""

import importlib
import sys

import pytest

import tsdsl
from builders import codes
from tsdsl.experiments import executors

PLUGIN = """
import tsdsl.api
class Peaked(tsdsl.api.Prior):
    def log_density(self, value):
        return -abs(value)
"""


def test_a_worker_with_an_altered_plugin_is_refused(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (file := tmp_path / "peaked_prior.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "peaked_prior", importlib.import_module("peaked_prior"))
    tsdsl.register("peaked", sys.modules["peaked_prior"].Peaked)
    assert executors._packages_in_use() >= {"tsdsl", "peaked_prior"}
    submit = distributed.Client.submit

    def alter_and_submit(*args, **keywords):
        """The worker is a thread here, so its copy differs only from now on."""
        file.write_text(PLUGIN.replace("-abs", "-2 * abs"))
        executors._source_hash.cache_clear()
        return submit(*args, **keywords)

    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **where) as cluster:

        def work():
            return list(executors.as_finished(abs, [(-1,)], 1, cluster.scheduler_address))

        assert work() == [(0, 1)]
        monkeypatch.setattr(distributed.Client, "submit", alter_and_submit)
        assert codes(work) == ["TS709"]
