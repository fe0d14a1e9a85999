"""Finding the file that package://NAME/PATH names, with or without ROS installed."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from backup_cbf_ros.model.errors import nearest, quote

SCHEME = "package://"


def find_in_package(url: str, also: Iterable[Path] = ()) -> Path:
    """`also` are folders of packages to try last. Raises LookupError, worded for the user."""
    relative = url.removeprefix(SCHEME)
    installed = _installed_roots()
    for root in (*installed, *also):
        if os.path.isfile(path := root / relative):
            return path
    package, _, inside = relative.partition("/")
    if not package.strip(".") or not inside:
        raise LookupError(f"{quote(url)} names no file. Write {SCHEME}NAME/PATH.")
    for root in installed:
        if os.path.isdir(folder := root / package):
            files = [str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file()]
            near = nearest(inside, files)
            advice = f"Did you mean '{SCHEME}{package}/{near}'?" if near else "Install it there."
            raise LookupError(f"the package in {str(folder)!r} has no {quote(inside)}. {advice}")
    raise LookupError(
        f"no package {quote(package)} is installed. Source its workspace, or give a path."
    )


def _installed_roots() -> list[Path]:
    prefixes = [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    prefixes += [os.path.join(site, "cmeel.prefix") for site in sys.path]  # wheels of robot data
    roots = [Path(prefix, "share") for prefix in prefixes if prefix]
    ros1 = os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep)
    return roots + [Path(root) for root in ros1 if root]
