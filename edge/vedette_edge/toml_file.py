"""Reads a config file, however an editor has saved it. The coordinator uses this too."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

# What a line that is not TOML may hold, and the fix.
_SLIPS = (
    (r"[“”‘’„]", "retype the curly quotes as straight ones"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    (r"=\s*[^\s\"'\[{#]", 'put text in quotes, as in tick = "1s"'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Raises OSError, or ValueError with the line and the fix."""
    text = _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
        fixes = (fix for slip, fix in _SLIPS if re.search(slip, line))
        raise ValueError(f"{error}; {next(fixes, 'expected TOML')}") from None


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # Notepad's "ANSI"
