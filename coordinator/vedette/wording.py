"""Counts, names and lists, as messages put them."""

from collections.abc import Collection, Iterable

WARNING = "WARNING: "
_QUOTED_LENGTH = 40


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def warning(note: str) -> str:
    """Sets a doubtful guess apart from the routine notes."""
    return f"{WARNING}{note}"


def warnings_last(notes: Iterable[str]) -> list[str]:
    return sorted(notes, key=lambda note: note.startswith(WARNING))


def quote(text: str) -> str:
    """Text from a file, made fit for a one-line message."""
    line = " ".join(text.split())
    return f'"{line[:_QUOTED_LENGTH]}..."' if len(line) > _QUOTED_LENGTH else f'"{line}"'


def list_some(names: Collection[str], limit: int = 5) -> str:
    """The first few names, quoted, and a count of the rest."""
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(quote(name) for name in list(names)[:limit]) + more


def figures(value: float, sign: str = "") -> str:
    """Three figures, but large numbers in full. A `sign` of + is shown even if it is positive."""
    style = ",.0f" if 999.5 <= abs(value) < 1e9 else ".3g"
    return f"{value:{sign}{style}}"
