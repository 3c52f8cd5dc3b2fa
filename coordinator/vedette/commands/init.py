"""`vedette init`: a site and hubs that rehearse a recording."""

import shlex
from pathlib import Path

from vedette.commands.console import show
from vedette.commands.replay import load_replay
from vedette.config.replay import ReplayOptions
from vedette.errors import InputError
from vedette.runtime.rehearsal import is_retimed, write_rehearsal
from vedette.wording import plural


def init_site(options: ReplayOptions, out: Path) -> None:
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder; give a new one as --out")
    recording, field = load_replay(options)
    hubs = write_rehearsal(out, field, recording)
    sensors = plural(len(field.sensors), "sensor")
    show(f"{out} holds a site of {sensors} on {plural(len(hubs), 'hub')}.")
    show("To rehearse it, run each of these in a terminal of its own:")
    show(f"  vedette run {shlex.quote(str(out / 'site.toml'))}")
    for hub in hubs:
        show(f"  vedette-edge run {shlex.quote(str(out / f'{hub}.toml'))}")
    show("Then open http://127.0.0.1:8080")
    played = plural(len(recording.values) - field.learn_ticks, "tick")
    show(f"After {played} the hubs start the recording again, and that jump may raise an alarm.")
    if is_retimed(recording):
        show("They play one row a second. A comment in site.toml says how to use the real tick.")
    show("Alarms get today's time. To see them at the recording's own times, use `vedette replay`.")
