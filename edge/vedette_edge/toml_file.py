"""Reads a config and the small files that it names, however an editor has saved them.

The coordinator uses this too. These files hold secrets, so no message here quotes their text.
"""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

UNICODE_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

_QUOTED_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*')|#.*""")
# What a line that is not TOML may hold outside its quotes and its comment, and the fix.
_SLIPS = (
    (r"^```", "remove the ``` lines that were copied with it"),
    (r"[“”‘’„]", "retype the curly quotes as straight ones"),
    (
        r"[\xa0\u2000-\u200f\u202f\u2060\u3000\ufeff]",
        "the line has a non-breaking or invisible space, so retype it",
    ),
    (
        r"(?i)=\s*(?!(?-i:true|false))(true|false|yes|no|on|off)\s*($|[,}])",
        "write true or false, in lower case",
    ),
    (r"=\s*[-+]?\d+,\d", "write a number with no comma, as in 2.5 or 10000"),
    (r"=\s*[^\s\"'\[{]", 'put text in quotes, as in tick = "1s"'),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"^\s*[\w-]+\s*:", "write = after a key, in place of the colon"),
)
# In double quotes, TOML has already turned the \t of "data\test" into a control character.
_WINDOWS_PATH = re.compile(r"[\\\b\t\n\f\r]|^[A-Za-z]:/")


def read_toml(path: Path) -> dict[str, Any]:
    """Raises OSError, or ValueError with the line and the fix."""
    text = decode_text(read_bytes(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
        raise ValueError(f"{error}; {_fix(str(error), line)}") from None


def _fix(complaint: str, line: str) -> str:
    if "\0" in line or line.startswith("{\\rtf"):  # as when PowerShell has appended UTF-16
        return "save the file as plain text in UTF-8"
    if re.match(r"Cannot (overwrite|declare)|Duplicate", complaint):
        return "this key or table is given twice, so keep only one"
    bare = _QUOTED_OR_COMMENT.sub(lambda found: '""' if found[1] else "", line)
    if re.search(r"Unescaped|hex value|Escaped character", complaint) or re.search(r'".*\\', bare):
        return "write a path with /, and put other text with a backslash in 'single quotes'"
    return next((fix for slip, fix in _SLIPS if re.search(slip, bare)), "expected TOML")


def named_path(folder: Path, text: str) -> Path:
    """Where a path in a config leads. Raises ValueError if it cannot mean what it says.

    Linux would take `C:\\data` or `~/data` for an odd name in `folder`, and make a store there.
    """
    path = folder / text
    if not os.path.lexists(path):
        if _WINDOWS_PATH.search(text):
            raise ValueError("a Windows path does not work here; write it with / and no drive")
        if text.startswith("~/"):
            raise ValueError("~ is not expanded; write the path in full")
    return path


def read_bytes(path: Path) -> bytes:
    """Raises OSError, whose `strerror` tells of the ending that Notepad adds and Windows hides."""
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        if os.path.lexists(f"{path}.txt"):
            error.strerror = f"{error.strerror}, but there is one with .txt added to its name"
        raise


def decode_text(data: bytes) -> str:
    """The text, with "\\n" for every line ending."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    else:
        # Line by line, since two editors may each have written a part of the file.
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8-sig")
    except UnicodeDecodeError:
        # This is Notepad's "ANSI".
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
