"""Loading a user's object from `module:name` or `file.py:name`."""

import sys
from functools import cache
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from madssearch.core.errors import unknown_name


def load_object(location: str, name: str) -> Any:
    module = _load_file(Path(location).resolve()) if location.endswith(".py") else _load_module(location)
    if not hasattr(module, name):
        public = [other for other in vars(module) if not other.startswith("_")]
        raise ValueError(f"{location}: {unknown_name('name', name, public)}")
    return getattr(module, name)


def _load_module(name: str) -> ModuleType:
    # A console script, unlike `python -m`, does not look in the current folder.
    _add_to_path(Path.cwd())
    return import_module(name)


@cache
def _load_file(path: Path) -> ModuleType:
    specification = spec_from_file_location(f"_madssearch_user_{path.stem}", path)
    if not path.is_file() or specification is None or specification.loader is None:
        raise ValueError(f"there is no file {path}")
    _add_to_path(path.parent)
    module = sys.modules[specification.name] = module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except Exception as error:
        raise ValueError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    # No other process can import it under this name.
    cloudpickle.register_pickle_by_value(module)
    return module


def _add_to_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
