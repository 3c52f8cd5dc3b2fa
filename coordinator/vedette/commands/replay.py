"""`vedette replay`: plays a recording through a site."""

import shlex
from pathlib import Path

from vedette.commands.console import say, show
from vedette.commands.running import play, require_new_store
from vedette.config.replay import (
    ReplayOptions,
    read_replay,
)
from vedette.config.spec import FieldSpec, SiteSpec
from vedette.inputs.recording import Recording
from vedette.learning.signals import describe_kinds
from vedette.store.layout import Store


def run_replay(options: ReplayOptions, out: Path, direct: bool) -> None:
    require_new_store(out)
    recording, field = load_replay(options)
    play(SiteSpec("replay", Store(out), (field,)), recording.values, direct)
    show(f"To review the alarms: vedette review {shlex.quote(str(out))}")


def load_replay(options: ReplayOptions) -> tuple[Recording, FieldSpec]:
    """Prints what was understood, once all of it is sound."""
    recording, field, notes = read_replay(options)
    history = field.history.values if field.history else recording.values[: field.learn_ticks]
    for note in notes + describe_kinds(field.sensors, history):
        say(note)
    return recording, field
