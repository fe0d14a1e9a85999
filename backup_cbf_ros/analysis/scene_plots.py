"""Drawing a robot's scene, in parallel projections that keep lengths true."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from scipy.spatial import ConvexHull

from backup_cbf_ros.analysis.lettering import plain
from backup_cbf_ros.analysis.scene import SceneView
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.pairs.target import Target
from backup_cbf_ros.model.robot.workspace.scene import Shape, Thing
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull

# The directions that point right and up on the page, with the axes' labels.
VIEWS = {
    "oblique": ([[0.5, 0.866, 0], [-0.366, 0.211, 0.906]], None),
    "above": ([[1, 0, 0], [0, 1, 0]], ("x (m)", "y (m)")),
    "side": ([[1, 0, 0], [0, 0, 1]], ("x (m)", "z (m)")),
}
MOVING, FIXED, THING, PLANE, NEAREST = "#56b4e9", "#b5c4cc", "#e9c88b", "#ececec", "#c1272d"
EDGE = "#444444"
# A round outline has this many corners.
CIRCLE = np.exp(2j * np.pi * np.arange(48) / 48).view(float).reshape(-1, 2)
# In metres: how thick a plane is drawn, and the room around the scene.
SLAB, BORDER = 0.02, 0.1
# With more things in view than this, their names would hide them.
MOST_NAMES = 12
# A run is searched for its nearest pair, and its path drawn, at about this many states.
MOST_STATES = 2000
MOST_SCENE_ENTRIES = 3  # of the legend


def draw_scene(
    panels: dict[str, Axes], view: SceneView, runs: Sequence[tuple[Array, str]]
) -> list[Artist]:
    """Draw the pose with the least room on a panel for each of some `VIEWS`. Returns the legend.

    `runs` has the states of each, and the colour for the path of the last shape.
    """
    scene = view.scene
    runs = [(states[:: 1 + len(states) // MOST_STATES], colour) for states, colour in runs]
    states = np.vstack([each for each, _ in runs])
    row, nearest = view.nearest(states) or (0, None)
    last = [shape for shape in scene.shapes if shape.body is not None][-1]
    paths = [(view.path(last, each), colour) for each, colour in runs if len(each) > 1]
    solids = _solids(view, states[row], [path for path, _ in paths])
    for name, axes in panels.items():
        page, labels = np.array(VIEWS[name][0], float), VIEWS[name][1]
        _draw_solids(axes, page, solids, view.links)
        for path, colour in paths:
            axes.plot(*(page @ path.T), color=colour, linewidth=0.8)
        if nearest:
            axes.plot(*(page @ nearest.ends.T), "o-", color=NEAREST, markersize=3, zorder=4)
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.08)
        axes.autoscale_view()
        axes.set_axisbelow(True)
        if labels:
            axes.set(xlabel=labels[0], ylabel=labels[1])
        else:
            axes.set_axis_off()
    handles: list[Artist] = [
        Patch(facecolor=MOVING, edgecolor=EDGE, label="shapes of the links"),
        Patch(facecolor=THING, edgecolor=EDGE, label="obstacles"),
    ]
    if nearest:
        next(iter(panels.values())).set_title(plain(f"nearest: {nearest}"), fontsize="medium")
        handles.append(
            Line2D([], [], color=NEAREST, marker="o", markersize=3, label="nearest pair")
        )
    return handles


def _solids(view: SceneView, state: Array, paths: list[Array]) -> dict[Shape | Thing, Hull]:
    """Each cut to a box around the arm and what it could touch, since a wall may be vast."""
    scene = view.scene
    arm: dict[Shape | Thing, Hull] = {shape: view.hull(shape, state) for shape in scene.shapes}
    things = {thing: view.hull(thing, state) for thing in scene.things}
    tested = {pair.other for pair in scene.pairs}
    near = [hull for thing, hull in things.items() if thing in tested and thing.kind != "plane"]
    sides = np.vstack((np.eye(3), -np.eye(3)))
    extents = [hull.support(sides) for hull in (*arm.values(), *map(Hull, paths))]
    reach = view.reach()
    extents += [np.minimum(hull.support(sides), reach) for hull in near]
    box = np.max(extents, axis=0) + BORDER
    for thing, hull in things.items():
        cuts = list(zip(sides, box, strict=True))
        if thing.kind == "plane":
            target = Target.of(thing)
            normal = target.axes[:, 2]
            cuts.append((-normal, SLAB - normal @ target.center - target.half[2]))
        part: Hull | None = hull
        for normal, level in cuts:
            part = part and part.below(normal, level)
        if part:
            arm[thing] = part
    return arm


def _draw_solids(
    axes: Axes, page: Array, solids: dict[Shape | Thing, Hull], links: Sequence[str]
) -> None:
    """Planes first, and then from back to front."""
    towards = np.cross(*page)

    def is_plane(solid: Shape | Thing) -> bool:
        return isinstance(solid, Thing) and solid.kind == "plane"

    def depth(solid: Shape | Thing) -> float:
        return -np.inf if is_plane(solid) else float(np.mean(solids[solid].points @ towards))

    named = [solid for solid in solids if isinstance(solid, Thing) and solid.name not in links]
    for solid in sorted(solids, key=depth):
        hull = solids[solid]
        outline = _outline(hull.points @ page.T, hull.radius)
        if isinstance(solid, Shape):
            colour = FIXED if solid.body is None else MOVING
        else:
            colour = PLANE if is_plane(solid) else THING if solid in named else FIXED
        alpha = 0.6 if colour == THING else 0.9  # the arm shows through what stands before it
        axes.add_patch(Polygon(outline, fc=colour, ec=EDGE, linewidth=0.6, alpha=alpha))
        if isinstance(solid, Thing) and solid.kind == "box":
            _draw_top_edges(axes, page, hull)
        if isinstance(solid, Thing) and solid in named and len(named) <= MOST_NAMES:
            _draw_name(axes, solid, outline)


def _draw_name(axes: Axes, thing: Thing, outline: Array) -> None:
    """Above a slim thing, on a box, and below a plane's near corner."""
    place, shift = outline[outline[:, 1].argmax()], (0, 8)
    if thing.kind == "box":
        place, shift = (outline.min(axis=0) + outline.max(axis=0)) / 2, (0, -3)
    elif thing.kind == "plane":
        place, shift = outline[(outline @ [-0.1, 1]).argmin()], (0, -8)
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "zorder": 5}
    axes.annotate(thing.name, place, shift, textcoords="offset points", **style)


def _draw_top_edges(axes: Axes, page: Array, box: Hull) -> None:
    """So that a box does not look flat."""
    top = box.points[np.isclose(box.points[:, 2], box.points[:, 2].max())]
    axes.add_patch(Polygon(_outline(top @ page.T, 0), fill=False, edgecolor=EDGE, linewidth=0.4))


def _outline(points: Array, radius: float) -> Array:
    # Qhull needs an area, and a face may be seen edge on.
    around = (points[:, None] + max(radius, 1e-4) * CIRCLE).reshape(-1, 2)
    return np.asarray(around[ConvexHull(around).vertices])
