"""The model file that a backup is designed for, and that file with a backup added."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path

from backup_cbf_ros.analysis.design.terms import number
from backup_cbf_ros.analysis.design.wording import Draft, Keys
from backup_cbf_ros.model import ModelError, SymbolicModel
from backup_cbf_ros.model.loading import load_text, locate, read_model_document
from backup_cbf_ros.model.reading.equations import backup_entries, read_equations, read_wording
from backup_cbf_ros.model.rewriting import rewritten


class Source:
    """The model `source`, to be saved with a backup at `destination`. Raises ValueError.

    A backup suits only the values that it was designed for, so `parameters` and `rate` go into the
    text. With `replace`, the file may have a backup already.
    """

    def __init__(
        self,
        source: str | os.PathLike[str],
        destination: str | os.PathLike[str],
        *,
        parameters: Mapping[str, float] | None = None,
        rate: float | None = None,
        replace: bool = False,
    ):
        self._path, self._destination = locate(os.fspath(source)), Path(destination)
        parameters = parameters or {}
        name, document = str(self._path), read_model_document(self._path)
        fields = document.mapping()
        if "robot" in fields:
            raise ModelError(
                "a robot needs no design: its backup is worked out from its limits. Use the file "
                "as it is, and run `backup-cbf check` on it.",
                name,
            )
        if backup_entries(fields) and not replace:
            raise fields["backup"].key_error(
                "the model has a backup already. Add --replace to design another in its place."
            )
        if rate is not None and not 0 < rate < math.inf:
            raise ValueError(f"the rate must be above 0 Hz, but is {rate:g}")
        # Any mistake is found here, while the lines are still those of the user's file.
        fields.pop("backup", None)
        self.has_live = "live" in fields
        self.model = read_equations(document, parameters, require_backup=False)
        self._changes: dict[Keys, object] = {
            ("parameters", k): number(v) for k, v in parameters.items()
        }
        if rate is not None:
            self._changes["scenario", "rate"] = number(rate)
            self.model = dataclasses.replace(
                self.model, scenario=dataclasses.replace(self.model.scenario, rate=rate)
            )
        self.wording = read_wording(document, parameters, self.model)

    def with_draft(self, draft: Draft) -> tuple[str, SymbolicModel]:
        """The text of the file with this backup, and its model with no parameter live."""
        text = rewritten(self._path, self._changes | draft.changes, self._destination, draft.notes)
        return text, dataclasses.replace(load_text(text, self._destination), changing=None)
