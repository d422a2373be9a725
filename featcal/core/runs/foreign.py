"""Tables and labelled arrays of other libraries, as pandas has them."""

from collections.abc import Mapping
from typing import Any

from featcal.core.runs.clocks import as_times

_KNOWN = ("builtins", "numpy", "pandas", "featcal", "torch")


def as_pandas(values: Any) -> Any:
    """A table or a column of polars, Arrow and whatever else narwhals knows. Others stay."""
    if type(values).__module__.partition(".")[0] in _KNOWN or isinstance(values, Mapping | tuple):
        return values
    import narwhals.stable.v2 as nw

    table = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    return table.to_pandas() if isinstance(table, nw.DataFrame | nw.Series) else values


def has_dims(values: Any) -> bool:
    """Whether it is an array with named axes, as xarray's are."""
    return hasattr(values, "dims") and hasattr(values, "to_pandas") and hasattr(values, "ndim")


def time_dim(array: Any) -> Any:
    """The axis along which time runs, or None."""
    return next((dim for dim in array.dims if as_times(array.get_index(dim), str(dim))), None)


def one_run_as_pandas(run: Any) -> Any:
    """Likewise, and an array that has labels along an axis."""
    if not has_dims(run) or run.ndim not in (1, 2) or not run.indexes:
        return as_pandas(run)
    table = run.to_pandas()
    for axis, dim in enumerate(run.dims):
        if dim not in run.indexes:  # it only numbers the entries, whatever it is called
            table = table.rename_axis(None, axis=axis)
    return table
