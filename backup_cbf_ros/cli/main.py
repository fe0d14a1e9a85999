"""The backup-cbf command. Each subcommand imports its libraries when it runs: --help is quick."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import typer

from backup_cbf_ros.cli.bench import bench
from backup_cbf_ros.cli.check import check
from backup_cbf_ros.cli.demo import demo
from backup_cbf_ros.cli.design import design
from backup_cbf_ros.cli.exits import plain_errors
from backup_cbf_ros.cli.export import export
from backup_cbf_ros.cli.fit import fit
from backup_cbf_ros.cli.replay import replay
from backup_cbf_ros.cli.sets import sets
from backup_cbf_ros.cli.simulate import simulate

app = typer.Typer(
    help="A safety filter that keeps a machine inside its position, effort and power limits.",
    epilog="Exit status: 0 if all is well, 1 for a broken limit or a flaw, 2 for bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS: tuple[Callable[..., None], ...] = (
    demo,
    simulate,
    check,
    sets,
    bench,
    fit,
    replay,
    design,
    export,
)
for command in COMMANDS:
    app.command()(plain_errors(command))


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    app(args, prog_name="backup-cbf")
