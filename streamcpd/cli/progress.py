"""What a command tells on standard error beside its answer: progress on a terminal, and the readers' notes."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol


class Show(Protocol):
    """Says what is being done and, where that is known, how much of it."""

    def __call__(self, doing: str, done: int = 0, total: int | None = None) -> None: ...


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.lines[record.getMessage()] = None


@contextmanager
def working() -> Iterator[Show]:
    """Show progress for the length of the block, and after it each note that was logged, once.

    If the block fails, its error is the only message.
    """
    logger, notes = logging.getLogger("streamcpd"), _Notes()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(notes)
    try:
        with ExitStack() as stack:
            yield stack.enter_context(_progress_bar()) if sys.stderr.isatty() else lambda *_, **__: None
    finally:
        logger.removeHandler(notes)
        logger.setLevel(level)
    for line in notes.lines:
        print(f"note: {line}", file=sys.stderr)


@contextmanager
def _progress_bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:

        def show(doing: str, done: int = 0, total: int | None = None) -> None:
            if [task.description for task in progress.tasks] != [doing]:
                for task in progress.task_ids:
                    progress.remove_task(task)
                progress.add_task(doing, total=total)
            progress.update(progress.task_ids[0], completed=done)

        yield show
