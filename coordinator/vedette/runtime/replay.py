"""Plays a recording through a site, for both `vedette replay` and `vedette.replay`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from vedette.config.replay import ReplayOptions, read_replay
from vedette.config.spec import FieldSpec, SiteSpec
from vedette.errors import InputError
from vedette.inputs.recording import Recording
from vedette.learning.signals import describe_kinds
from vedette.runtime.relay import Audience
from vedette.runtime.run import Outcome, run_site
from vedette.store.layout import Store
from vedette.wording import warnings_last

# Gives the audience for a replay of so many ticks.
Attend = Callable[[int], AbstractContextManager[Audience]]


def replay_recording(options: ReplayOptions, out: Path, direct: bool, attend: Attend) -> Outcome:
    require_new_store(out, options.hints.flag("out"))
    recording, field, notes = prepare_replay(options)
    with attend(len(recording.values)) as audience:
        for note in notes:
            audience.stage(note)
        return run_site(
            SiteSpec("replay", Store(out), (field,)), audience, recording.values, direct
        )


def prepare_replay(options: ReplayOptions) -> tuple[Recording, FieldSpec, list[str]]:
    """As `read_replay`, with notes on the kinds of signal too."""
    recording, field, notes = read_replay(options)
    history = field.history.values if field.history else recording.values[: field.learn_ticks]
    return recording, field, warnings_last(notes + describe_kinds(field.sensors, history))


def require_new_store(out: Path, option: str) -> None:
    if Store(out).exists() or Store(out).alarms.exists():
        raise InputError(f"{out} already holds a store; remove it, or give another {option}")
