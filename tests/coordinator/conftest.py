import logging
import sys
from dataclasses import dataclass

import pytest

from vedette.commands.main import main


@dataclass
class Result:
    code: int
    out: str
    err: str


@pytest.fixture
def vedette(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder. For commands that start no Ray."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["vedette", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Result(stopped.value.code, *capsys.readouterr())

    yield run
    for package in ("vedette", "vedette_edge"):  # a command sets up logging for its process
        logging.getLogger(package).handlers = []
        logging.getLogger(package).setLevel(logging.NOTSET)
