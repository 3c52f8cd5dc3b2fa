"""`vedette replay`: plays a recording through a site."""

import shlex
from pathlib import Path

from vedette.commands.console import say, show
from vedette.commands.running import conclude, progress_bar
from vedette.config.replay import ReplayOptions
from vedette.config.spec import FieldSpec
from vedette.inputs.recording import Recording
from vedette.runtime.replay import prepare_replay, replay_recording


def run_replay(options: ReplayOptions, out: Path, direct: bool) -> None:
    conclude(replay_recording(options, out, direct, progress_bar))
    show(f"To review the alarms: vedette review {shlex.quote(str(out))}")


def load_replay(options: ReplayOptions) -> tuple[Recording, FieldSpec]:
    """Prints what was understood, once all of it is sound."""
    recording, field, notes = prepare_replay(options)
    for note in notes:
        say(note)
    return recording, field
