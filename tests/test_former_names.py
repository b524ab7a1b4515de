import importlib
import json
import pickle
import sys

import pytest

from ol2r_env.compat import former_names


@pytest.fixture(autouse=True)
def own_table(monkeypatch):
    monkeypatch.setattr(former_names, "FORMER_NAMES", dict(former_names.FORMER_NAMES))
    yield
    for name in [name for name in sys.modules if name.startswith("bygone")]:
        del sys.modules[name]


def test_a_pickle_finds_a_class_whose_package_is_gone():
    former_names.install({"bygone.parts.reading": "json.decoder"})
    assert pickle.loads(b"cbygone.parts.reading\nJSONDecoder\n.") is json.JSONDecoder
    assert importlib.import_module("bygone.parts.reading") is json.decoder
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("bygone.parts.writing")


def test_a_renamed_package_and_its_modules_are_not_loaded_twice():
    former_names.install({"bygone": "json", "bygone.decoder": "json.decoder"})
    assert importlib.import_module("bygone.decoder") is json.decoder
    assert importlib.import_module("bygone").loads is json.loads
