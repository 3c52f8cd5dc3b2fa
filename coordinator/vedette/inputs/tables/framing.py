"""What surrounds a table's data: titles, the header and unit rows above, and a footer below."""

import re
from collections import Counter
from dataclasses import dataclass

from vedette.inputs.tables.cells import is_gap, is_status, is_time, is_word, plain_name
from vedette.inputs.tables.splitting import is_comment

Cells = list[str]

MOST_FOOTER_ROWS = 30
_RUN = 3  # rows of data in a row, which show that the data have begun
_SUMMARY = re.compile(r"(?:grand_)?totals?|sum|mean|average|avg|eof|end_of_\w+")
_REMARK = re.compile(r"(?:comment|remark|note|event|annotation|marker|bemerkung|kommentar)s?|")
_STATISTIC = re.compile(r"min(?:imum)?|max(?:imum)?|count|std\w*|median|end")
_TIME_NAME = re.compile(
    r"year|(?:.*_)?(?:time|timestamp|date|datetime|datum|zeit|tijd)(?!_zone)(?:_.*)?"
)


@dataclass(frozen=True)
class Top:
    header: int | None  # these are places in the rows given
    data: int
    names: Cells  # empty with no header
    units: Cells


def filled_width(cells: Cells) -> int:
    """The number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def is_remark(name: str) -> bool:
    """Whether a column of this name is one that rows leave off when they have nothing to say."""
    return _REMARK.fullmatch(plain_name(name)) is not None


class Shape:
    """What the rows of data look like, going by the first rows of a file."""

    def __init__(self, rows: list[Cells], data: int | None = None) -> None:
        """`data` is the place of the first row of data, if the user has said."""
        self._rows, self._given = rows, data
        plain = [row for row in rows[data:] if not is_comment(row[0])] or rows
        self._body = plain[len(plain) // 2 :][:25] if len(plain) > 10 else plain[1:] or plain
        self._width = Counter(map(filled_width, reversed(self._body))).most_common(1)[0][0]
        self._length = Counter(map(len, self._body)).most_common(1)[0][0]
        self._data: list[int] = []  # the columns of numbers or times, of the first hundred
        self._times: list[int] = []
        for column in range(min(self._length, 100)):
            cells = [row[column] for row in self._body if column < len(row)]
            cells = [cell for cell in cells if not (is_gap(cell) or is_status(cell))]
            if cells and sum(not is_word(cell) for cell in cells) >= len(cells) / 2:
                self._data.append(column)
                self._times += [column] * any(map(is_time, cells))

    def top(self, header: int | None = None, headless: bool = False) -> Top:
        """A `header` that is given overrules the search, as does `headless`."""
        rows = self._rows
        if header is None and not headless:
            header = self._find_header() if self._given is None else self._header_above(self._given)
        if header is None:
            first = next((place for place, row in enumerate(rows) if not self._is_title(row)), 0)
            return Top(None, first if self._given is None else self._given, [], [])
        names = rows[header][: max(filled_width(rows[header]), self._length)]
        names[0] = names[0].removeprefix("# ")
        data = header + 1 if self._given is None else self._given
        while self._given is None and data < len(rows) - 1 and self._is_unit_row(rows[data]):
            data += 1
        below = [row for row in rows[header + 1 : data] if not _is_rule(row)]
        names, units = _named_in_full(names, [(r + [""] * len(names))[: len(names)] for r in below])
        return Top(header, data, [" ".join(name.split()) for name in names], units)

    def true_start(self, data: int) -> int:
        """Where the data begin, if what was taken for their first rows is other text or tables."""
        rows, start = self._rows, data
        for row in rows[data : len(rows) // 2]:
            cells = {row[column] for column in self._data if column < len(row)}
            if len(row) >= self._length and len(cells) > 1 and all(map(_is_name, cells)):
                start = max(start, rows.index(row) + 1)  # a header may come again
        fits = self._is_timed if self._times else lambda row: len(row) >= self._width
        start = next((place for place in range(start, len(rows)) if fits(rows[place])), data)
        passed = [row for row in rows[data:start] if not is_comment(row[0])]
        return start if any(_is_name(row[0]) or len(row) < self._width for row in passed) else data

    def is_footer(self, row: Cells, width: int) -> bool:
        """Of a row that has only such rows after it."""
        lead = next(cell for cell in row if cell)
        if _SUMMARY.fullmatch(plain_name(lead)) and len(self._data) > 0:
            return True
        if not self._data:
            return filled_width(row) == 1 < width and len(row) < width
        if len(row) < min(width, self._length):
            return True
        times = [row[column] for column in self._times[:1] if column < len(row)]
        if times and is_word(times[0]) and not any(map(str.isdigit, times[0][:1])):
            return True
        if self._data[0] == 0 and _STATISTIC.fullmatch(plain_name(row[0])):
            return True
        alone = filled_width(row) == 1 and _is_name(lead)
        return alone and (self._data[0] == 0 or " " in lead)

    def _find_header(self) -> int | None:
        rows, found = self._rows, list[int]()
        for place, row in enumerate(rows[:-1] or rows):
            if is_comment(row[0]) or _is_rule(row):
                continue
            if not self._data:
                if filled_width(row) >= self._width:
                    return place if is_word(row[0] or row[-1]) else None
            elif self._names_columns(row, first=not found):
                found += [place] * (filled_width(row) >= self._width)
            elif filled_width(row) >= self._width or all(
                not self._is_title(one) and not self._names_columns(one, first=True)
                for one in rows[place : place + _RUN]
            ):
                break
        return self._likeliest(found) if found else self._odd_header()

    def _header_above(self, data: int) -> int | None:
        """Among the rows of full width that come straight before the data."""
        found: list[int] = []
        for place in reversed(range(data)):
            row = self._rows[place]
            full = filled_width(row) >= self._width and not _is_rule(row)
            names = not self._data or self._names_columns(row, first=True)
            if len(row) < self._width or (found and full and not names):
                break
            found[:0] = [place] * (full and names)
        return self._likeliest(found) if found else None

    def _likeliest(self, found: list[int]) -> int:
        """A logger's own details may come before the header, in as many cells."""
        rows = self._rows
        keyed = [p for p in found if self._names_time(rows[p])]
        # A row such as "Start time,2025-01-31" has a value where a header has a name.
        worded = [p for p in keyed if all(is_word(cell) or is_gap(cell) for cell in rows[p])]
        best = (worded or keyed or found)[0]
        names = list(filter(None, rows[best]))
        # Names that repeat may be the lower halves of names that begin in the row above.
        return best - 1 if best - 1 in found and len(set(names)) < len(names) else best

    def _is_timed(self, row: Cells) -> bool:
        return any(column < len(row) and is_time(row[column]) for column in self._times[:1])

    def _odd_header(self) -> int | None:
        """One in a comment, as numpy writes it; or one that is too short, which is an error."""
        rows = self._rows
        first = next((place for place, row in enumerate(rows) if not row[0].startswith("#")), 0)
        if first and filled_width(rows[first - 1]) == len(rows[first]) > 1:
            return first - 1
        short = filled_width(rows[first]) > 1 and self._names_columns(rows[first], first=True)
        return first if short or (len(rows) == 1 and is_word(rows[0][0])) else None

    def _names_time(self, row: Cells) -> bool:
        cells = row[self._times[0] :][:1] if self._times else row
        return any(_TIME_NAME.fullmatch(plain_name(cell)) for cell in cells)

    def _names_columns(self, row: Cells, first: bool) -> bool:
        """Status words are names only in a `first` row that has nothing but words."""
        cells = [row[column] for column in self._data if column < len(row)]
        if any(column < len(row) and is_time(row[column]) for column in self._times):
            return False
        words = list(map(_is_name, cells))
        if not cells or (first and all(map(is_word, cells))):
            return True
        return words[0] or sum(words) >= len(words) / 2 or (first and self._is_numbered(row))

    def _is_numbered(self, row: Cells) -> bool:
        """Whether the row is numbered sensors: distinct integers over nothing but fractions."""
        if not row[0] and self._times[:1] == [0]:
            return row is self._rows[0]
        first = 0 if row[0] else 1
        names = row[first : filled_width(row)]
        cells = [cell for below in self._body for cell in below[first:] if not is_gap(cell)]
        numbered = len(set(names)) == len(names) > 1 and all(name.isdigit() for name in names)
        return numbered and len(self._body) >= 5 and sum(map(str.isdigit, cells)) < len(cells) / 20

    def _is_unit_row(self, row: Cells) -> bool:
        cells = [row[column] for column in self._data if column < len(row)]
        # A dash says that a column has no unit. Where rows start with an id, it is no gap.
        if _is_rule(row) or (0 not in self._data and set(row) <= {"", "-"}):
            return True
        # Among numbers "m" means missing, but in a row with no time it is metres.
        metres = [] if self._is_timed(row) else ["m"]
        words = [cell for cell in cells if cell in metres or _is_name(cell)]
        others = [c for c in cells if not is_gap(c) and c not in words]
        return bool(words) and all(c in ("1", "(1)") or is_status(c) for c in others)

    def _is_title(self, row: Cells) -> bool:
        lone = filled_width(row) == 1 < self._width and _is_name(row[0])
        return is_comment(row[0]) or lone or (len(row) < self._width and is_word(row[0]))


def _is_name(cell: str) -> bool:
    return is_word(cell) and not is_status(cell)


def _is_rule(row: Cells) -> bool:
    """A line under a header, or a row of column widths such as "5s 14n"."""
    text = "".join(row)
    widths = len(row) > 2 and "d" in text and all(re.fullmatch(r"\d+[snd]", cell) for cell in row)
    return widths or (set(text) <= set("-=_+:| ") and len(row[0]) > 2)


def _named_in_full(names: Cells, below: list[Cells]) -> tuple[Cells, Cells]:
    """Names and units. Names that repeat are completed by a row below that tells them apart."""
    rest: list[Cells] = []
    for row in below:
        joined = ["/".join(filter(None, pair)) for pair in zip(names, row, strict=True)]
        named = [place for place, name in enumerate(names) if name]
        clearer = len({joined[place] for place in named}) > len({names[place] for place in named})
        if clearer or (names[:-1].count("") > 1 and not _looks_like_units(row)):
            names, rest = joined, []
        else:
            rest.append(row)
    # Of the rows that describe a column, the unit's is the first unless another looks more so.
    units = next(filter(_looks_like_units, rest), rest[0] if rest else [])
    return names, [cell.strip("[]()") for cell in units]


def _looks_like_units(cells: Cells) -> bool:
    return any(re.search(r"[°%/\[(]|^kWh?$", cell) for cell in cells)
