"""The examples in the docstrings of the exports."""

import doctest

import pytest

import madssearch
from madssearch.openmdao import Driver

ENTRY_POINTS = ("minimize", "pareto", "solve", "optimize", "scipy_method", "Optimizer", "Variable", "Driver")
EXPORTS = {name: getattr(madssearch, name) for name in madssearch.__all__} | {"Driver": Driver}


@pytest.mark.parametrize(
    "name", [name for name, export in EXPORTS.items() if name in ENTRY_POINTS or ">>>" in export.__doc__]
)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(EXPORTS[name].__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
