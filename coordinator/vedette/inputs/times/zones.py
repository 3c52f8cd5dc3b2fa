"""A local clock's readings as UTC, across the changes of the clocks."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vedette.inputs.tables.table import Table
from vedette.inputs.times.columns import Times
from vedette.spans import DAY_MS

_NEVER = np.iinfo(np.int64).min


def in_utc(table: Table, times: Times, groups: NDArray[np.intp]) -> tuple[Times, list[str]]:
    """With notes. Rows of one group come from one clock, in order or newest first."""
    zone, flag = table.hints.zone(), table.hints.aside("timezone")
    if not times.local:
        return times, []
    if zone is None:
        return times, [f"the times have no offset, so they are taken as UTC{flag}"]
    clock = pd.DatetimeIndex(times.stamps.astype("datetime64[ms]"))
    both = [
        clock.tz_localize(zone, np.full(len(clock), summer), "NaT")
        .tz_convert(None)
        .to_numpy()
        .astype(np.int64)
        for summer in (True, False)
    ]
    early, late = np.minimum(*both), np.maximum(*both)
    if (early == _NEVER).any():
        problem = f"the clocks in {zone} skipped this time; correct it, or the time zone{flag}"
        raise table.error(int(early.argmin()), problem, times.columns[-1])
    notes, twice = [f"the times are local to {zone}{flag}"], np.flatnonzero(early != late)
    frame = pd.DataFrame(
        {"group": groups[twice], "night": (times.stamps[twice] + DAY_MS // 2) // DAY_MS}
    )
    ascending = np.sign(np.diff(times.stamps)).sum() >= 0
    for places in frame.groupby(["group", "night"]).indices.values():
        rows = twice[places] if ascending else twice[places][::-1]
        turns = np.flatnonzero(np.diff(times.stamps[rows]) <= 0) + 1
        if len(turns) > 1:
            problem = "this time came twice as the clocks went back, and the order of the rows "
            problem += "does not say which is which; put them in the order read, or add offsets"
            raise table.error(int(rows[turns[0]]), problem, times.columns[-1])
        if len(turns):
            early[rows[turns[0] :]] = late[rows[turns[0] :]]
        elif len(notes) == 1:
            notes.append(
                f"line {table.lines[rows[0]]} is in an hour that came twice: taken as the first"
            )
    return replace(times, stamps=early, local=False), notes
