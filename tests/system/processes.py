"""Real `vedette` and `vedette-edge` processes, and a way to find all that they started."""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.05)
    return result


class Launched:
    def __init__(self, command, folder, name, environment):
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        # Every descendant inherits this mark, even one whose parents are gone.
        self._mark = secrets.token_hex(8)
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                command,
                cwd=folder,
                stdout=out,
                stderr=err,
                # Ray's workers write their titles over their environment unless told not to.
                env=os.environ | environment | {"TEST_MARK": self._mark, "SPT_NOENV": "1"},
                start_new_session=True,
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def wait_to_log(self, text):
        wait_for(lambda: text in self.err or self.process.poll() is not None)
        assert text in self.err, self.err

    def finish(self, code=0):
        assert self.process.wait(280) == code, self.err
        return self

    def family(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("TEST_MARK") == self._mark:
                    found.append(process)
        return found

    def kill_family(self):
        """kill -9 of the process and all that it started, with none left time to clean up."""
        while family := self.family():
            for number in (signal.SIGSTOP, signal.SIGKILL):
                for process in family:
                    with contextlib.suppress(psutil.Error):
                        process.send_signal(number)
        self.process.kill()  # one that has only just started may not show its mark yet
        self.process.wait()


class Launcher:
    def __init__(self, folder):
        self.folder, self._launched = folder, []

    def __call__(self, program, *arguments, under=(), environment=None):
        command = [*under, BIN / program, *map(str, arguments)]
        name = f"run{len(self._launched)}"
        self._launched.append(Launched(command, self.folder, name, environment or {}))
        return self._launched[-1]

    def alarms(self, store):
        return json.loads(self("vedette", "alarms", store, "--json").finish().out)

    def end_all(self):
        for launched in self._launched:
            launched.kill_family()
