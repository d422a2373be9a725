"""Loading `path/to/file.py:name` and `package.module.name`."""

import hashlib
import importlib.util
import pkgutil
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from featcal.core.errors import InputError, unknown_name

_PREFIX = "featcal_user_"


def load_target(target: str) -> Any:
    if not isinstance(target, str):
        raise InputError(f"Expected 'file.py:name' or 'module.name', not {target!r}.")
    path, _, name = target.rpartition(":")
    if target.endswith(".py"):
        raise InputError(f"Name the function in the file too: {target}:function.")
    if path.endswith(".py"):
        module = load_file(Path(path))
        if not hasattr(module, name):
            own = [n for n, value in vars(module).items() if callable(value) and n[0] != "_"]
            raise unknown_name(f"name in {path}:", name, own)
        return getattr(module, name)
    _make_importable(Path.cwd())  # an installed command does not search the current folder
    try:
        return pkgutil.resolve_name(target)
    except Exception as error:
        raise InputError(f"Cannot load {target!r}: {type(error).__name__}: {error}") from error


def load_file(path: Path) -> ModuleType:
    """The module gets a name of its own, since users call their files `queue.py` too."""
    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    source = path.read_bytes()
    name = _PREFIX + hashlib.sha256(bytes(path) + source).hexdigest()[:12]
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    _make_importable(path.parent)
    try:
        # Not through the loader, whose bytecode cache can miss an edit made within a second.
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"Loading {path} raised {type(error).__name__}: {error}") from error
    return module


def is_user_file(module_name: str) -> bool:
    return module_name.startswith(_PREFIX)


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
