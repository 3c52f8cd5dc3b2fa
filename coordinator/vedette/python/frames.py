"""Saves pandas and xarray objects as Parquet, which is then read like any user's file."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from vedette.errors import InputError
from vedette.wording import quote


def as_file(given: object, keyword: str, folder: Path, index: str = "time") -> Path:
    """A path as it is, or a table saved in `folder` under the name of its keyword.

    `index` is the name for an index that has none.
    """
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser()
    if _is_xarray(given):
        given = _wide(given, keyword) if index == "time" else given.to_dataframe()  # type: ignore[attr-defined]
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise TypeError(
            f"{keyword} is of type {type(given).__name__}; "
            "give a pandas DataFrame, an xarray object or a path"
        )
    if given.empty:
        raise InputError(f"{keyword}: the table is empty; give one with rows of data")
    columns = [*_index_columns(given.index, index), *pd.DataFrame(given).items()]
    names = [_name(label) for label, _ in columns]
    if twice := pd.Index(names)[pd.Index(names).duplicated()].tolist():
        raise InputError(f"{keyword}: two columns are named {quote(twice[0])}; rename one")
    table = pa.Table.from_arrays([_array(values) for _, values in columns], names)
    pyarrow.parquet.write_table(table, folder / keyword)
    return folder / keyword


def stations_of(given: Any) -> pd.DataFrame | None:
    """A sensor table from the coordinates, such as lat and lon, of an xarray object's stations."""
    if not _is_xarray(given) or len(across := set(given.dims) - {_time_dimension(given)}) != 1:
        return None
    (dimension,) = across
    along = [name for name, one in given.coords.items() if one.dims == (dimension,)]
    columns = {name: given[name].to_numpy() for name in along if name not in (dimension, "station")}
    names = [_name(label) for label in given[dimension].to_numpy()]
    return pd.DataFrame({"station": names, **columns}) if columns else None


def _is_xarray(given: object) -> bool:
    """Without importing xarray, which Vedette does not require."""
    return any(kind.__module__.startswith("xarray.") for kind in type(given).__mro__)


def _time_dimension(given: Any) -> Any:
    dated = (name for name in given.dims if name == "time" or given[name].dtype.kind == "M")
    return next(dated, next(iter(given.dims), None))


def _wide(given: Any, keyword: str) -> pd.DataFrame:
    """A column for each sensor. A Dataset's variables are the quantities."""
    time = _time_dimension(given)
    variables = given.data_vars if hasattr(given, "data_vars") else {None: given}
    columns = {}
    for quantity, variable in variables.items():
        if time not in variable.dims:
            continue
        if variable.ndim == 1:
            columns[_name(quantity or variable.name or "value")] = variable.to_numpy()
            continue
        across = [name for name in variable.dims if name != time]
        labels = pd.MultiIndex.from_product([variable[name].to_numpy() for name in across])
        values = variable.transpose(*across, time).to_numpy().reshape(len(labels), -1)
        for label, series in zip(labels, values, strict=True):
            columns[_name((*label, quantity))] = series
    if not columns:
        raise InputError(f"{keyword}: nothing varies with time; give it a dimension named time")
    return pd.DataFrame(columns, given[time].to_numpy() if time in given.coords else None)


def _index_columns(index: pd.Index, unnamed: str) -> list[tuple[Any, Any]]:
    """Integers with no name only number the rows."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    kept = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    if len(kept) > 1:  # of times and stations
        return [(one.name or ("time" if one.dtype.kind == "M" else "station"), one) for one in kept]
    return [(unnamed if level.name is None else level.name, level) for level in kept]


def _name(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return "/".join(str(part) for part in parts if part is not None and part != "")


def _array(values: Any) -> Any:
    series = pd.Series(values)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = pd.Series(pd.PeriodIndex(series).to_timestamp())
    elif series.dtype.kind == "m":
        series = series.dt.total_seconds()
    elif series.dtype.kind not in "biufM":
        series = series.astype("string")
    return pa.array(series, from_pandas=True)
