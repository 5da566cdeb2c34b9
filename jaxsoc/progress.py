"""The one progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress

from jaxsoc._streams import for_messages


@contextmanager
def progress_bar(label: str, total: int, *, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Draw a bar on standard error. The yielded function advances it by a count."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(file=for_messages(sys.stderr))
    with Progress(*columns, console=console, disable=not show, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda count: bar.advance(task, count)
