import pytest
from helpers import toy

from ol2r_env.experiments import Results, compare
from ol2r_env.simulation.stages import load_labels


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(Results, "write_report", lambda *_: None)


@pytest.fixture
def run(tmp_path, no_report):
    """`compare` into one folder, without drawing the figures."""
    defaults = {"data": toy(), "agents": "dbgd", "users": "perfect", "runs": 1, "steps": 20}
    return lambda **changes: compare(**{"out": tmp_path, "jobs": 1, **defaults, **changes})


@pytest.fixture
def loads(monkeypatch):
    """The sources that plans have loaded."""
    sources = []

    def load(source, *labels, **options):
        sources.append(source)
        return load_labels(source, *labels, **options)

    monkeypatch.setattr("ol2r_env.experiments.request.plan.load_labels", load)
    return sources
