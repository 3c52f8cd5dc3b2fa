import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from vedette_models import jit


@pytest.mark.slow
def test_edit_to_a_kernel_reaches_the_cached_kernel_that_calls_it(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    shutil.copy(Path(jit.__file__), package)
    head = "from kernels.jit import kernel\n"
    (package / "outer.py").write_text(
        f"{head}from kernels.inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    ask = "from kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"

    def run(value):
        (package / "inner.py").write_text(f"{head}@kernel\ndef inner():\n    return {value}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", ask], cwd=tmp_path).split()

    assert [run(1), run(2), run(2)] == [[b"1", b"0"], [b"2", b"0"], [b"2", b"1"]]
