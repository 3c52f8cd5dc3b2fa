import re
import subprocess

import pytest

from tests.system.brokers import DEPLOY, program
from tests.system.processes import BIN

MAX_EXPOSURE = 20  # of 100; a unit with no hardening scores above 90


@pytest.mark.parametrize("name", ["vedette.service", "vedette-edge.service"])
def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path, name):
    unit = tmp_path / name
    text = (DEPLOY / "systemd" / name).read_text()
    unit.write_text(re.sub(r"/opt/[\w-]+/bin", str(BIN), text))
    for job in (["verify"], ["security", "--offline=true", f"--threshold={MAX_EXPOSURE}"]):
        command = [program("systemd-analyze"), *job, unit]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        assert name not in result.stderr  # an unknown key is only a warning
