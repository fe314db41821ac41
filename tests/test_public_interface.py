"""What the releases made public still exists, and is documented."""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import madssearch
from madssearch.cli.main import main

RELEASED = (Path(__file__).parent / "data" / "public-interface.txt").read_text(encoding="utf-8").splitlines()
CALLS = [line for line in RELEASED if re.match(r"madssearch\S", line)]
COMMANDS = [line.split()[1:] for line in RELEASED if line.startswith("madssearch ")]
DOCUMENTED = ["madssearch", "madssearch.openmdao", "madssearch.benchmark", "madssearch_problems"]


def parameters(text):
    """The name, kind and written default of each parameter in a signature such as "(a, *, b=1)"."""
    arguments = ast.parse(f"def f{text}: ...").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    for kind, names, values in (
        ("POSITIONAL_OR_KEYWORD", arguments.args, defaults),
        ("KEYWORD_ONLY", arguments.kwonlyargs, arguments.kw_defaults),
        ("VAR_POSITIONAL", [arguments.vararg], [None]),
        ("VAR_KEYWORD", [arguments.kwarg], [None]),
    ):
        for name, value in zip(names, values, strict=True):
            if name:
                yield name.arg, kind, value and ast.unparse(value)


def breaks(line):
    """How a call that the released signature took could fail today, or mean something else."""
    path, bracket, rest = line.partition("(")
    found = resolve_name(path)
    if not bracket:
        return
    today = dict(inspect.signature(found).parameters)
    order, kinds = list(today), {each.kind.name for each in today.values()}
    for index, (name, kind, default) in enumerate(parameters(bracket + rest)):
        if kind.startswith("VAR"):
            yield from [] if kind in kinds else [f"{path} takes no {kind}"]
        elif (now := today.pop(name, None)) is None:
            yield f"{path} has no {name}"
        elif now.kind.name not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{path}: {name} is {now.kind.name}"
        elif kind != "KEYWORD_ONLY" and order.index(name) != index:
            yield f"{path}: {name} has moved"
        elif default is not None and repr(now.default) != default:
            yield f"{path}: {name} defaults to {now.default!r}, not {default}"
    for name, new in today.items():
        if new.default is new.empty and not new.kind.name.startswith("VAR"):
            yield f"{path} requires {name}"


def test_every_released_name_takes_its_released_arguments():
    assert len(CALLS) > 50
    assert not [message for line in CALLS for message in breaks(line)]


@pytest.mark.parametrize(
    ("signature", "message"),
    [
        ("(fun, variables, gone=1)", "has no gone"),
        ("(variables, fun)", "has moved"),
        ("(fun, variables, minimize=None)", "is KEYWORD_ONLY"),
        ("(fun, variables, *, start=0)", "defaults to None"),
        ("(fun)", "requires variables"),
        ("(fun, variables, *more)", "takes no VAR_POSITIONAL"),
    ],
)
def test_a_changed_signature_is_noticed(signature, message):
    assert message in " ".join(breaks(f"madssearch.solve{signature}"))


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
def test_every_released_flag_exists(words, capsys):
    with pytest.raises(SystemExit):
        main([words[0], "--help"])
    assert set(words[1:]) <= set(
        re.findall(r"^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    )


def test_a_search_sees_every_released_attribute_of_the_state():
    names = "x incumbent history pending problem frame_size mesh_size bounds project is_new rng memory"
    names += " batch_size outcomes collapsed converged evals_left may_restart"
    missing = []

    def search(state):
        missing.append([name for name in names.split() if not hasattr(state, name)])
        return [state.x / 2]

    madssearch.minimize(lambda x: x @ x, [1.0], search=search, max_evals=4)
    assert missing and not any(missing)


@pytest.mark.parametrize(
    "path", [f"{module}.{name}" for module in DOCUMENTED for name in import_module(module).__all__]
)
def test_an_export_documents_the_type_and_default_of_each_parameter(path):
    export = resolve_name(path)
    text = inspect.cleandoc(export.__doc__ or "")
    # A dataclass without a docstring is given its signature as one.
    assert text and not text.startswith(f"{export.__name__}(")
    sections = re.findall(
        r"^(?:Other )?Parameters\n-+\n(.*?)(?=^[\w ]+\n---|\Z)", text, re.MULTILINE | re.DOTALL
    )
    entries = re.findall(r"^([\w*\\][\w*\\, ]*?)(?: : (.+))?$", "".join(sections), re.MULTILINE)
    types = {name.strip(" *\\"): kind for names, kind in entries for name in names.split(",")}
    # Only the solver makes a SearchState.
    taken = {} if export is madssearch.SearchState else inspect.signature(export).parameters
    for name, parameter in taken.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            # `**unknown` only catches misspelt options.
            assert name in types or name == "unknown", name
        else:
            assert types.get(name), name
            assert parameter.default is parameter.empty or re.search("default|optional", types[name]), name
