import importlib.util
import sys
from contextlib import closing

import cloudpickle
import pytest

from madssearch.evaluation.assemble import open_evaluator

pytestmark = pytest.mark.usefixtures("no_process_left")


def test_a_module_loaded_from_a_path_reaches_the_workers(tmp_path, problem, ask, monkeypatch):
    (tmp_path / "plugin.py").write_text("class Refused(Exception): pass\ndef fun(x): raise Refused(x[0])")
    spec = importlib.util.spec_from_file_location("plugin", tmp_path / "plugin.py")
    monkeypatch.setitem(sys.modules, "plugin", plugin := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(plugin)
    with closing(open_evaluator(plugin.fun, problem, workers=2)) as evaluator, pytest.raises(plugin.Refused):
        evaluator.evaluate(ask(1))
    assert "plugin" not in cloudpickle.list_registry_pickle_by_value()
