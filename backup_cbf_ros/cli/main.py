"""The backup-cbf command. Each subcommand imports its libraries when it runs: --help is quick."""

from __future__ import annotations

from collections.abc import Sequence

import typer

from backup_cbf_ros.cli.demo import demo
from backup_cbf_ros.cli.errors import plain_errors
from backup_cbf_ros.cli.simulate import simulate

app = typer.Typer(
    help="A safety filter that keeps a machine inside its position, effort and power limits.",
    epilog="Exit status: 0 if all is well, 1 if a limit was broken, 2 for bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, simulate):
    app.command()(plain_errors(command))


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    app(args, prog_name="backup-cbf")
