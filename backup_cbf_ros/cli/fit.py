"""backup-cbf fit: a model's figures and bounds, from a recording of the machine."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from backup_cbf_ros.cli import options, recording_options
from backup_cbf_ros.cli.exits import FLAW_FOUND, CommandError
from backup_cbf_ros.cli.output import console, doubts_unlogged, number_table, progress_bar, say

if TYPE_CHECKING:
    from backup_cbf_ros.model import SymbolicModel
    from backup_cbf_ros.recordings.fit import Fit

# A delay is given to a tenth of a millisecond.
DELAY_DIGITS = 4


def fit(
    source: options.ModelSource,
    paths: recording_options.Recordings,
    output: options.ModelOutput,
    force: options.Force = False,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A parameter of equations to leave as it is. Repeatable."
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="HZ", help="At which the filter will run.", show_default=options.FROM_SCENARIO
        ),
    ] = None,
    columns: recording_options.Columns = None,
    state_topic: recording_options.StateTopic = None,
    command_topic: recording_options.CommandTopic = None,
    state_interfaces: recording_options.StateInterfaces = None,
    command_interfaces: recording_options.CommandInterfaces = None,
) -> None:
    """Fit a model to recordings, and write it with bounds on how wrong it still is."""
    from backup_cbf_ros.model.loading import load_model, load_text, locate
    from backup_cbf_ros.model.rewriting import rewritten, write_model
    from backup_cbf_ros.recordings import fit as fitting

    if any(output.resolve() == path.resolve() for path in paths):
        raise CommandError(f"--output names the recording {output}")
    options.check_new(output, force)
    if rate is not None and not 0 < rate < float("inf"):
        raise CommandError(f"--rate must be above 0, got {rate:g}")
    with doubts_unlogged():  # the fit is there to settle them
        model = load_model(source, require_backup=False)
    if keep and model.mechanism is not None:
        raise CommandError("--keep is for the parameters of equations, and this model is a robot")
    recording = recording_options.read(
        paths,
        model,
        columns=columns,
        state_topic=state_topic,
        command_topic=command_topic,
        state_interfaces=state_interfaces,
        command_interfaces=command_interfaces,
    )
    kept = [name for text in keep or () for name in options.read_names(text)]
    with progress_bar("fit") as progress:
        found = fitting.fit(model, recording.stretches, kept=kept, progress=progress)
    delay = round(max(found.timed.response.delay, 0.0), DELAY_DIGITS)
    names = ", ".join(path.resolve().name for path in paths)
    section: tuple[str, ...] = (
        ("uncertainty",) if model.mechanism is None else ("robot", "uncertainty")
    )
    notes = {section: f"Fitted to {names}. The filter needs a delay of {delay:g} s."}
    text = rewritten(locate(source), found.changes, output, notes)
    fitted = load_text(text, output, require_backup=False)
    _show(model, found, delay)
    write_model(output, text)
    say(f"\nWrote {output}")
    if not fitted.backups:
        say(f"It has no backup yet. For one, run: backup-cbf design {output} --output FILE")
        return
    _judge(fitted, rate or fitted.scenario.rate, delay)


def _judge(fitted: SymbolicModel, rate: float, delay: float) -> None:
    from backup_cbf_ros.recordings.fit.room import flaws_of

    try:
        with progress_bar("check") as progress:
            flaws = flaws_of(fitted, rate, delay, progress)
    except ValueError as error:
        say(f"It is not ready to run: {error}", "red")
        raise typer.Exit(FLAW_FOUND) from None
    for flaw in flaws:
        say(f"Flaw: {flaw}", "red")
    if flaws:
        say(
            f"It runs at {rate:g} Hz, but its limits are not guaranteed until `check` passes.",
            "red",
        )
    else:
        say(f"It leaves a safe set at {rate:g} Hz with that delay, and passes `check`.", "green")


def _show(model: SymbolicModel, found: Fit, delay: float) -> None:
    from backup_cbf_ros.model.rounding import round_up
    from backup_cbf_ros.recordings.fit.identified import SIGMAS
    from backup_cbf_ros.recordings.fit.prediction import AHEAD

    figures = number_table("figure", ("before", "after", "give or take"))
    for each in found.figures:
        figures.add_row(each.name, f"{each.before:.4g}", f"{each.after:.4g}", f"{each.doubt:.2g}")
    if found.figures:
        say()
        console().print(figures)
    say(f"\nError of a {AHEAD:g} s prediction, rms, on data that was not fitted:", "bold")
    errors = number_table("state", ("before", "after", "noise bound"))
    for name, *row in zip(model.states, found.before, found.after, found.noise.bounds, strict=True):
        errors.add_row(name, *(f"{value:.2g}" for value in row))
    console().print(errors)

    channels = model.states if model.mechanism is None else model.inputs
    bounds = zip(channels, found.disturbance.bounds, strict=True)
    sizes = ", ".join(f"{name} {round_up(size):g}" for name, size in bounds if size)
    say(f"\nDisturbance: {sizes or 'none'}")
    for spikes in found.disturbance.spikes:
        say(
            f"  Spikes that this leaves out: {channels[spikes.channel]} in "
            f"{100 * spikes.share:.2g}% of the time, up to {spikes.largest:.2g} at {spikes.place}",
            "yellow",
        )
    lags = zip(model.inputs, found.timed.response.lags, strict=True)
    say(f"Lag: {', '.join(f'{name} {lag:.4f} s' for name, lag in lags if lag >= 5e-5) or 'none'}")
    say(
        f"Delay: {delay:g} s, give or take {SIGMAS * found.timed.spread:.2g}. "
        f"Give the node -p delay:={delay}",
        "bold",
    )
    if found.noise.jitter >= 10**-DELAY_DIGITS:
        say(f"A state's time may be off by {found.noise.jitter:.2g} s: keep max_lateness above it.")
    for note in found.notes:
        say(note)
    if found.untold:
        say("\nThe recording could not tell:", "bold")
    for sentence in found.untold:
        say(f"- {sentence}")
