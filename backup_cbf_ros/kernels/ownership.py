"""Whether another user could change a file, or put another in its place."""

from __future__ import annotations

import grp
import os
import pwd
import shlex
import stat
from pathlib import Path

ROOT = 0
ACCESS_LIST = "system.posix_acl_access"


def require_private(path: Path, *, may_be_sticky: bool = False) -> None:
    """Raises PermissionError unless only this user and root can write to `path` and above it.

    `path` must hold no symbolic link. Others may write to a sticky folder above it, such as /tmp,
    since they cannot replace what is ours there.
    """
    for part in (path, *path.parents):
        status = part.lstat()
        if status.st_uid not in (os.geteuid(), ROOT):
            raise PermissionError(f"{part} belongs to another user")
        if status.st_mode & stat.S_ISVTX and (may_be_sticky or part != path):
            continue
        by_group = status.st_mode & stat.S_IWGRP and not _is_own_group(part, status.st_gid)
        if by_group or status.st_mode & stat.S_IWOTH:
            command = f"chmod go-w {shlex.quote(str(part))}"
            raise PermissionError(f"other users can write to {part}, which `{command}` ends")


def _is_own_group(path: Path, gid: int) -> bool:
    """Ubuntu gives each user a group of their own, and lets it write to every new folder."""
    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(gid)
    except KeyError:
        return False
    is_own = gid == user.pw_gid and {group.gr_name, *group.gr_mem} == {user.pw_name}
    return is_own and not _has_access_list(path)


def _has_access_list(path: Path) -> bool:
    """With one, the group's bits stand for every user whom it names."""
    try:
        return ACCESS_LIST in os.listxattr(path)
    except (OSError, AttributeError):  # the file system, or the platform, has none
        return False
