"""The errors and warnings that featcal raises on purpose."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType


class FeatcalError(Exception):
    """A fault whose message is enough: the command line prints it without a traceback."""


class InputError(FeatcalError, ValueError):
    """An argument, setting or file that cannot be used."""


class SimulatorError(FeatcalError, RuntimeError):
    """A simulator failed, or returned something that is not a batch of runs."""


class MissingExtraError(FeatcalError, ImportError):
    """An optional dependency is not installed."""


class FeatcalWarning(UserWarning):
    """Something that may weaken the guarantee or the result."""


def warn(message: str) -> None:
    warnings.warn(message, FeatcalWarning, stacklevel=3)


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Known: {', '.join(choices) or 'none'}.")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which comes with featcal's '{extra}' extra. "
            f'In your clone of featcal, run: pip install ".[{extra}]"'
        ) from error
