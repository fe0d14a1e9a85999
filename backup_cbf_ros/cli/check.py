"""backup-cbf check: does the model meet the method's assumptions?"""

from __future__ import annotations

from contextlib import nullcontext
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.exits import FLAW_FOUND, CommandError
from backup_cbf_ros.cli.output import doubts_unlogged, progress_bar, say
from backup_cbf_ros.cli.scene_report import show_scene

if TYPE_CHECKING:
    from backup_cbf_ros.analysis.check import Report


def check(
    source: options.ModelSource,
    overrides: options.Overrides = None,
    advice: Annotated[
        bool,
        typer.Option(
            help="Also report implausible inertias, dips between flow points and QPs with no "
            "solution."
        ),
    ] = True,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw a robot's workspace: .png, .svg or .pdf."),
    ] = None,
) -> None:
    """Search for a backup set that is empty, breaks a limit or is not invariant."""
    from backup_cbf_ros.analysis.check import check as search
    from backup_cbf_ros.analysis.plant import checked_start
    from backup_cbf_ros.analysis.scene import SceneView
    from backup_cbf_ros.barriers.size import Size, require_room
    from backup_cbf_ros.kernels.memory import available

    if plot:
        options.check_figure(plot)
    with doubts_unlogged() if advice else nullcontext():
        model = options.load(source, overrides)
    view = SceneView.of(model)
    if plot and view is None:
        raise CommandError(
            f"--plot draws a robot's planes, obstacles and shapes, and {model.name} has none. "
            "`backup-cbf sets` draws the safe set."
        )
    if advice:  # which needs a filter: learn that it cannot be built before the search, not after
        require_room(model, Size.of(model, None), available())
    say(model.name, "bold")
    if view:  # before the search, which takes long
        start = checked_start(model, None)
        show_scene(view, start)
        if plot:
            from backup_cbf_ros.analysis.plots import draw_pose, save

            save(draw_pose(view, start, model.name), plot)
            say(f"Wrote {plot}")
    with progress_bar("check") as progress:
        report = search(model, advice=advice, progress=progress)
    show_report(report)
    if not report.sound:
        raise typer.Exit(FLAW_FOUND)


def show_report(report: Report) -> None:
    """Print what was searched, each finding, and the verdict."""
    from backup_cbf_ros.analysis.findings import Kind, span

    several = len(report.searched) > 1
    for number, ranges in enumerate(report.searched, start=1):
        if ranges:
            where = ", ".join(f"{name} {span(*ends)}" for name, ends in ranges.items())
            say(f"Searched {f'backup set {number}' if several else 'the backup set'}: {where}")
    for note in report.notes:
        say(f"Note: {note}")
    groups = ("Flaw", "red", report.flaws), ("Advice", "yellow", report.advice)
    for heading, style, findings in groups:
        for finding, following in zip_longest(findings, findings[1:]):
            whose = (
                f", backup {finding.backup + 1}" if several and finding.backup is not None else ""
            )
            say(f"\n{heading}{whose}: {finding.message}", style)
            if following is None or following.hint != finding.hint:
                say(f"  Hint: {finding.hint}")
    say()
    kinds = {finding.kind for finding in report.advice}
    if report.sampled and Kind.DIP not in kinds:
        say("No constraint was found to dip between flow points.")
    if report.has_tried_rows and Kind.INFEASIBLE not in kinds:
        say(f"The QP has a solution at all {report.sampled:,} sampled states of the safe set.")
    if report.sound:
        say(
            "No flaw found: no sign of a backup set that is empty, outside a constraint or not "
            "invariant. This is a search, not a proof.",
            "green",
        )
    else:
        count = len(report.flaws)
        say(f"{count} flaw{'s' * (count > 1)} found, so the limits are not guaranteed.", "red")
