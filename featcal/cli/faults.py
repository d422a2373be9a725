"""How errors and warnings reach the terminal: a line of text, and no traceback."""

import errno
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from featcal.core.errors import FeatcalError, FeatcalWarning

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_shown: set[str] = set()


@contextmanager
def reported_faults() -> Iterator[None]:
    _shown.clear()
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if issubclass(category, FeatcalWarning):
                show_warning(str(message))
            else:
                show_other(message, category, *rest, **named)

        warnings.showwarning = show
        warnings.simplefilter("always", FeatcalWarning)
        try:
            yield
        except FeatcalError as error:
            _leave(f"Error: {error}", 2)
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            _leave(f"Error: {error}." + " Make room, then run the same command again." * is_full, 1)
        except MemoryError:
            _leave("Error: out of memory. Use fewer runs, features or workers.", 1)
        except KeyboardInterrupt:
            _leave("Interrupted. A calibration resumes if you run the same command again.", 130)


def show_warning(text: str) -> None:
    """Once, though it is both raised and listed in the result."""
    if text not in _shown:
        _shown.add(text)
        print(f"Warning: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def _leave(message: str, code: int) -> None:
    print(printable(message), file=sys.stderr)
    raise SystemExit(code) from None
