"""What `check` says of a robot's scene."""

from __future__ import annotations

from typing import TYPE_CHECKING

from backup_cbf_ros.cli.output import console, number_table, say

if TYPE_CHECKING:
    from backup_cbf_ros.analysis.scene import SceneView
    from backup_cbf_ros.kernels import Array
    from backup_cbf_ros.model.robot.workspace.scene import Scene


def show_scene(view: SceneView, start: Array) -> None:
    """Print the shapes, the pairs that keep less than the clearance, and the nearest at `start`."""
    scene = view.scene
    table = number_table("link", ("radius (cm)", "length (cm)", "stands out by up to (cm)"))
    for shape in scene.shapes:
        length = float(((shape.end - shape.start) ** 2).sum() ** 0.5)
        table.add_row(
            shape.link, *(f"{100 * it:.1f}" for it in (shape.radius, length, shape.excess))
        )
    console().print(table)
    count, clearance = len({pair.names for pair in scene.pairs}), float(scene.clearance)
    say(f"Pairs that are tested: {count}, with a clearance of {100 * clearance:g} cm.")
    _show_close_pairs(scene)
    for reason in dict.fromkeys(scene.left_out.values()):
        others: dict[str, list[str]] = {}
        for (link, other), why in scene.left_out.items():
            if why == reason:
                others.setdefault(link, []).append(other)
        say(f"Left out ({reason}):")
        for link, names in others.items():
            say(f"  {link}: {', '.join(names)}")
    if found := view.nearest(start[None]):
        nearest = found[1]
        is_clear = nearest.distance >= nearest.kept
        advice = "" if is_clear else " That is too near: give another 'start' under 'scenario'."
        say(f"Nearest at the scenario's start: {nearest}.{advice}", None if is_clear else "yellow")
    say()


def _show_close_pairs(scene: Scene) -> None:
    kept: dict[tuple[str, str], float] = {}
    for pair in scene.pairs:
        if pair.most < float(scene.clearance):
            kept[pair.names] = min(pair.most, kept.get(pair.names, pair.most))
    if kept:
        say("Built closer than the clearance, so their shapes keep less:", "yellow")
    for (link, other), most in kept.items():
        if most < 0:
            say(f"  {link}, {other}: may overlap by {-100 * most:.1f} cm; contact is not ruled out")
        else:
            say(f"  {link}, {other}: {100 * most:.1f} cm")
