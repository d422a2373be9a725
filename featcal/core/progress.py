"""Progress bars on standard error, shown only on a terminal or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, total: int, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar by a number of steps."""
    if not show or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda steps: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # Drawn from the calling thread: a drawing thread would rule out forking workers.
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(escape(label), total=total)
        drawn = 0.0

        def advance(steps: int) -> None:
            nonlocal drawn
            bar.advance(task, steps)
            if time.monotonic() - drawn > 0.1:
                bar.refresh()
                drawn = time.monotonic()

        yield advance
