"""Every C file of one model's filter."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.kernel_code import KernelCode
from backup_cbf_ros.compiled.naming import DEFAULT_NAME, check_clashes, renamed, render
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
        written, templates = _read(WRITTEN), _read(TEMPLATES)
        check_clashes(name, " ".join([*written.values(), *templates.values()]))
        files = {path: renamed(text, name) for path, text in written.items()}
        files |= {path: render(text, name, **values) for path, text in templates.items()}
    return {renamed(path, name): text for path, text in sorted(files.items())}


def _read(root: Path) -> dict[str, str]:
    paths = [path for folder in ("include", "src") for path in (root / folder).glob("*.[ch]")]
    return {path.relative_to(root).as_posix(): path.read_text("utf-8") for path in paths}
