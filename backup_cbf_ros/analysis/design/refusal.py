"""The error for a model that gets no backup."""

from __future__ import annotations


class NoBackup(ValueError):
    """No backup was found. The message says why, and what to change."""
