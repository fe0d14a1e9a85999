"""What `replay` prints: the filter's part, the recording's, and the model's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from pathlib import PurePath

import numpy as np

from backup_cbf_ros.cli.output import console, number_table, say
from backup_cbf_ros.recordings.reading.notes import counted
from backup_cbf_ros.recordings.replay import Replay
from backup_cbf_ros.recordings.replay.following import WINDOW
from backup_cbf_ros.recordings.replay.shadow import SLIGHT
from backup_cbf_ros.recordings.replay.spells import Spell

# The figure has them all.
LISTED_SPELLS = 5
When = Callable[[Sequence[Spell]], str]


def show_replay(replay: Replay) -> None:
    when = partial(_when, _file_names({each.stretch.source for each in replay.shadows}))
    say(
        f"{replay.model.name}: {replay.tally.ticks:,} ticks at {replay.rate:g} Hz, with a delay of "
        f"{replay.delay:g} s and a lateness of {replay.lateness:g} s",
        "bold",
    )
    if replay.too_short:
        say(f"Stretches that are too short to replay: {replay.too_short:,}.", "yellow")
    for show in (_show_filter, _show_limits, _show_model):
        say()
        show(replay, when)


def _file_names(sources: set[str]) -> dict[str, str]:
    """As short as tells them apart. One file alone needs none."""
    names = {source: PurePath(source).name for source in sources}
    if len(set(names.values())) < len(names):
        return {source: source for source in sources}
    return names if len(names) > 1 else {}


def _when(names: dict[str, str], spells: Sequence[Spell]) -> str:
    parts = []
    for source, own in groupby(spells[:LISTED_SPELLS], lambda spell: spell.source):
        ends = (dict.fromkeys((f"{spell.start:.2f}", f"{spell.end:.2f}")) for spell in own)
        times = ", ".join(" to ".join(each) for each in ends)
        parts.append(f"{times} s of {names[source]}" if names else f"{times} s")
    more = len(spells) - LISTED_SPELLS
    return "at " + "; ".join(parts) + (f", and {counted(more, 'more time')}" if more > 0 else "")


def _show_filter(replay: Replay, when: When) -> None:
    tally = replay.tally

    def share(count: int) -> str:
        return f"{counted(count, 'tick')} ({100 * count / tally.ticks:.3g}%)"

    if tally.stepped_in:
        spells = when(tally.stepping_spells)
        say(f"The filter would have stepped in on {share(tally.stepped_in)}, {spells}.", "yellow")
    elif not tally.slight:
        say("The filter would not have stepped in.", "green")
    for name, count in tally.limiting.most_common():
        say(f"  {name}: {share(count)}, {when(tally.limiting_spells[name])}")
    if tally.slight:
        lead = "It would also have" if tally.stepped_in else "The filter would only have"
        size = f"at most {SLIGHT:.0%} of each input's range"
        say(f"{lead} made slight changes, of {size}, on {share(tally.slight)}.")
    if tally.recovering:
        spells = when(tally.recovering_spells)
        say(f"The machine was outside the safe set on {share(tally.recovering)}, {spells}.")


def _show_limits(replay: Replay, when: When) -> None:
    if not replay.broken:
        say("The recording kept every limit.", "green")
        return
    say(f"The recording broke {len(replay.broken)} of {len(replay.records)} limits.", "red")
    for record in replay.broken:
        limit = record.limit
        reached = (
            f"reached {limit.value(record.margin):.6g}" if record.margin < 0 else "was undefined"
        )
        bound = f"{'<=' if limit.is_upper else '>='} {limit.bound:g}"
        say(f"  {limit.name} ({bound}) {reached}; broken {when(record.broken)}")


def _show_model(replay: Replay, when: When) -> None:
    has_windows = any(len(each.windows.starts) for each in replay.shadows)
    if replay.model.uncertainty is not None:
        for excess, spells in replay.tally.excesses.values():
            say(f"A{when(spells)[1:]}, {excess}.", "yellow")
        if not replay.tally.excesses:
            say("The filter found the machine within its bounds.", "green")
    elif departures := replay.departures:
        say(f"The machine departed from the model {when(departures)}.", "yellow")
    elif has_windows:
        say("The machine followed the model.", "green")
    if has_windows:
        _show_errors(replay)
    else:
        say(f"No {WINDOW:g} s of the recording can be compared with a prediction.")
    if replay.tally.excesses or (replay.model.uncertainty is None and replay.departures):
        say("The limits are not guaranteed for this machine. Check --delay, or `fit` the model.")


def _show_errors(replay: Replay) -> None:
    windows = [each.windows for each in replay.shadows]
    errors = np.abs(np.concatenate([each.errors for each in windows]))
    changes = np.concatenate([each.changes for each in windows])
    table = number_table(f"over {WINDOW:g} s", ("change, rms", "error, rms", "worst error"))
    with np.errstate(over="ignore"):  # a prediction may run away
        columns = [np.sqrt((each**2).mean(axis=0)) for each in (changes, errors)]
    for name, *numbers in zip(replay.model.states, *columns, errors.max(axis=0), strict=True):
        table.add_row(name, *(f"{number:.3g}" for number in numbers))
    console().print(table)
