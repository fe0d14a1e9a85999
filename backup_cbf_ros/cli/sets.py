"""backup-cbf sets: draw a model's sets, and give their sizes."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.output import console, number_table, progress_bar, say

if TYPE_CHECKING:
    from backup_cbf_ros.analysis.sets import Sets, Size


def sets(
    source: options.ModelSource,
    subset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,NAME,...",
            help="Constraints for which to draw the invariant set. Repeatable.",
            show_default="the state limits, then the input limits too",
        ),
    ] = None,
    plane: options.Plane = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATE=VALUE",
            help="Where the slice holds a state that is off the plane. Repeatable.",
            show_default="well inside the backup set",
        ),
    ] = None,
    overrides: options.Overrides = None,
    plot: options.FigurePath = Path("sets.png"),
) -> None:
    """Draw the projected constraints, the backup set and the invariant sets, and measure them."""
    from backup_cbf_ros.analysis.plots import save
    from backup_cbf_ros.analysis.progress import part
    from backup_cbf_ros.analysis.set_plots import draw_sets
    from backup_cbf_ros.analysis.sets import measure_sets

    model = options.load(source, overrides)
    plane_names = options.read_plane(plane, model)
    held = options.read_values(at, "--at", f"{model.states[-1]}=0")
    subsets = [options.read_names(text) for text in subset] if subset else None
    options.check_figure(plot)
    with progress_bar("sets") as progress:
        found = measure_sets(
            model, subsets=subsets, plane=plane_names, at=held, progress=part(progress, 0, 2)
        )
        save(draw_sets(found), plot)
    say(model.name, "bold")
    _show_sizes(found)
    say(f"Wrote {plot}")


def _show_sizes(found: Sets) -> None:
    columns = {{1: "length", 2: "area"}.get(len(found.model.states), "volume"): found.sizes}
    if found.slice_sizes:
        columns["area in the slice"] = found.slice_sizes
        say(f"Slice at {found.plane.held(found.model)}")
    table = number_table("set", columns)
    for name in found.sizes:
        table.add_row(name, *(_format(sizes[name]) for sizes in columns.values()))
    console().print(table)


def _format(size: Size) -> str:
    if size.value == math.inf:
        return "unbounded"
    if not size.value:
        return f"under {size.error:.1g}" if size.error else "none found"
    value, error = f"{size.value:#.4g}".removesuffix("."), float(f"{size.error:.1g}")
    return f"{value} ± {error:g}{' in region' if size.in_region else ''}"
