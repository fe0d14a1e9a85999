"""The user's folder of what earlier loads worked out.

Its entries are run as code and relied on for safety. So none is used that is damaged, or that
another user could have written.
"""

from __future__ import annotations

import hashlib
import os
import tempfile
from pathlib import Path

from backup_cbf_ros.kernels.activity import warn_once
from backup_cbf_ros.kernels.ownership import require_private

DIGEST_SIZE = hashlib.sha256().digest_size
# Hexadecimal digits in an entry's name: 128 bits, too many for two keys to share by chance.
NAME_LENGTH = 32


def cache_directory() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "backup_cbf_ros")


def entry_name(suffix: str, *key: object) -> str:
    """`key` is everything that the entry's content depends on."""
    digests = b"".join(hashlib.sha256(str(part).encode()).digest() for part in key)
    return hashlib.sha256(digests).hexdigest()[:NAME_LENGTH] + suffix


def entry_path(name: str) -> Path:
    return Path(os.path.realpath(cache_directory()), name)


def make_folder() -> None:
    """With those above it, and all closed to other users whatever the umask."""
    for folder in reversed(entry_path("entry").parents):
        if not folder.is_dir():
            folder.mkdir(mode=0o700, exist_ok=True)


def read(name: str) -> bytes | None:
    """The content of a sound entry. Any other counts as missing, and `write` replaces it."""
    path = entry_path(name)
    try:
        require_private(path)
        stored = path.read_bytes() if path.is_file() else b""
    except OSError:
        return None
    content = stored[:-DIGEST_SIZE]
    return content if stored[-DIGEST_SIZE:] == _digest(name, content) else None


def write(name: str, content: bytes) -> bool:
    """Is `content` now in the cache? If not, a warning says why."""
    path = entry_path(name)
    try:
        make_folder()
        require_private(path.parent)
        # Written beside the entry and renamed, so that another process never sees half of it.
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(content + _digest(name, content))
            draft.chmod(0o644)
            draft.replace(path)
    except OSError as error:
        reason = f"{path.parent}: {error.strerror}" if error.strerror else error
        warn_once(
            f"Cannot use the cache ({reason}), so every start works the model out afresh. Mend "
            "that, or set XDG_CACHE_HOME to a folder that only you can write to."
        )
        return False
    return True


def _digest(name: str, content: bytes) -> bytes:
    """It covers the name, so that one entry cannot stand in for another."""
    return hashlib.sha256(name.encode() + content).digest()
