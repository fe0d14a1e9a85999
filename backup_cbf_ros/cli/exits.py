"""Exit statuses, and a plain message in place of a traceback for a user's mistake."""

from __future__ import annotations

import functools
import signal
from collections.abc import Callable
from typing import ParamSpec

import typer

FLAW_FOUND = 1
BAD_INPUT = 2
# What a shell reports for a process that Ctrl-C ended.
INTERRUPTED = 128 + signal.SIGINT

Arguments = ParamSpec("Arguments")


class CommandError(Exception):
    """The command cannot go on. The message says why, and what to do."""


def plain_errors(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Wrap a command. The library reports bad models and bad arguments as ValueError."""

    @functools.wraps(command)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except BrokenPipeError:
            raise  # as after `| head`; Typer then exits quietly
        except (CommandError, ValueError, OSError, ImportError) as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            typer.echo("interrupted", err=True)
            raise typer.Exit(INTERRUPTED) from None

    return guarded
