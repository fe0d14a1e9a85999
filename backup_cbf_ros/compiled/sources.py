"""Every C file of one model's filter."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.kernel_code import KernelCode
from backup_cbf_ros.compiled.naming import (
    DEFAULT_NAME,
    check_clashes,
    read_files,
    renamed,
    render_all,
)
from backup_cbf_ros.compiled.tables import sizes, tables, text_sizes, timing_of
from backup_cbf_ros.compiled.tuning import tuning
from backup_cbf_ros.kernels.activity import loading

WRITTEN = Path(__file__).parent / "c"  # the same for every model
TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Origin:
    """What the header says of where it came from."""

    model: str = ""
    hash: str = ""
    version: str = ""


def c_sources(
    parts: Parts, max_age: float, origin: Origin | None = None, name: str = DEFAULT_NAME
) -> dict[str, str]:
    """The text of each file under `include/` and `src/`. `parts` must be symbolic.

    `max_age` is that of the oldest state that a step takes, in seconds.
    """
    with loading(parts.model.source, "writing C code"):
        code, facts = KernelCode.of(parts), tables(parts)
        values = {
            "origin": origin or Origin(),
            "model": parts.model,
            "timing": timing_of(parts),
            "delay": parts.delay,
            "max_age": max_age,
            "code": code,
            "sizes": sizes(parts, code, max_age) | text_sizes(facts),
            "tables": facts,
            "tuning": tuning(),
        }
        written, templates = read_files(WRITTEN, "*/*.[ch]"), read_files(TEMPLATES, "*/*.[ch]")
        check_clashes(name, " ".join([*written.values(), *templates.values()]))
        files = {renamed(path, name): renamed(text, name) for path, text in written.items()}
        files |= render_all(templates, name, **values)
    return dict(sorted(files.items()))
