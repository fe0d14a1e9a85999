"""The masses that a model file gives: `inertials` in place of the URDF's, and a `payload`."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.tree import Inertial, Payload
from backup_cbf_ros.model.robot.urdf import Urdf

# Numbers that were rounded to a few digits may miss a possible inertia by this share of its size.
ROUNDING = 1e-3


def read_inertials(section: Entry | None, urdf: Urdf, constants: Constants) -> dict[str, Inertial]:
    inertials = {}
    for link, entry in (section.mapping() if section else {}).items():
        if link not in urdf.links:
            raise entry.key_error(f"unknown link {quote(link)}. {suggest(link, urdf.links)}")
        keys = entry.fields(("mass", "center", "inertia"))
        xx, yy, zz, xy, xz, yz = constants.vector(keys["inertia"], 6, "[xx, yy, zz, xy, xz, yz]")
        inertia = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        moments = np.linalg.eigvalsh(inertia)
        if not moments[0] >= -ROUNDING * abs(moments[-1]):
            raise keys["inertia"].error(
                f"no body has this inertia: one of its principal moments is {moments[0]:.3g}. "
                "Check the order, [xx, yy, zz, xy, xz, yz]."
            )
        center = constants.vector(keys["center"], 3, "[x, y, z]")
        inertials[link] = Inertial(constants.not_negative(keys["mass"]), center, inertia)
    return inertials


def read_payload(section: Entry | None, urdf: Urdf, constants: Constants) -> Payload | None:
    if section is None:
        return None
    keys = section.fields(("link", "mass"), ("center",))
    axes = keys["center"].sized(3, "[x, y, z]") if "center" in keys else []
    center = tuple(map(constants.live_number, axes)) or (0.0,) * 3
    constants.at_first().not_negative(keys["mass"])
    if (least := min(constants.at_extremes(mass := constants.live_number(keys["mass"])))) < 0:
        raise keys["mass"].error(f"expected 0 or more, but 'live' lets it fall to {least:g}.")
    return Payload(keys["link"].choice(urdf.links), mass, center)
