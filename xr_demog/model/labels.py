"""Labels: aligning by them, and naming them in errors, also from inside a lazy computation."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from xr_demog.model import direct, units
from xr_demog.model.direct import Labelled, has_index
from xr_demog.model.errors import DemogError, listing, show, unknown, warn
from xr_demog.model.names import FROM, INTERVAL, TO
from xr_demog.model.running.mapping import is_lazy, map_with_labels

_REFERENCES = {"bounds", "climatology", "formula_terms", "ancillary_variables", "grid_mapping", "cell_measures"}
_FILL_VALUES = [-999, -999.9, -9999, -9999.9, -99999, -32767, -32768, 32767, 65535, 1 - 2**31, -(2**31), 2**31 - 1]
_HUGE = 9.9e19  # Fill values for floats are 1e20, or larger still.
_FILL_ADVICE = "That looks like a fill value, which marks missing data. Mask it as NaN, as with x.where(x != fill)."


def is_grid_mapping(variable: xr.Variable) -> bool:
    """Whether this holds a map's coordinate reference system, as CF and rioxarray write it."""
    return not variable.ndim and any(mark in variable.attrs for mark in ("crs_wkt", "spatial_ref", "grid_mapping_name"))


def index_of(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> "pd.Index[Any]":
    """The labels along `dim`, or its positions if it has none."""
    index = direct.indexes_of(obj).get(dim)
    if index is None:
        return pd.RangeIndex(obj.sizes[dim])
    return index.index if type(index) is PandasIndex else obj.coords.variables[dim].to_index()


def is_labelled(index: "pd.Index[Any]") -> bool:
    """Whether a pandas index holds labels. Evenly spaced years may be a RangeIndex too; the default has no name."""
    return not (isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1 and index.name is None)


def has_labels(array: xr.DataArray, dim: Hashable, labels: "pd.Index[Any]") -> bool:
    """Whether `dim` has just these labels, in any order. Only text counts, since numbers may agree by chance."""
    return labels.inferred_type == "string" and array.sizes[dim] == len(labels) and {*index_of(array, dim)} == {*labels}


def indexed(obj: Labelled) -> Labelled:
    """With an index for each dim that has labels, so that they are aligned however the data were opened."""
    coords, indexes = direct.coords_of(obj)
    bare = [name for name, coord in coords.items() if name not in indexes and coord.dims == (name,)]
    return obj.assign_coords({dim: (dim, coords[dim].to_numpy(), coords[dim].attrs) for dim in bare}) if bare else obj


def with_plain_labels(obj: Labelled) -> Labelled:
    """With numbers and ``attrs["units"]`` for labels that are pint quantities, whose index cannot be joined."""
    for dim in [dim for dim in obj.dims if has_index(obj, dim) and units.holds_quantity(obj[dim])]:
        numbers, unit = units.magnitude(obj[dim].data)
        obj = obj.drop_vars([dim]).assign_coords({dim: (dim, numbers, obj[dim].attrs | {"units": unit})})
    return obj


def self_contained(obj: Labelled) -> Labelled:
    """Without the attrs of coords that name a variable, such as cell bounds, which has been left behind."""
    known, coords = direct.named_variables(obj), direct.coords_of(obj).variables
    dangling = [
        (name, key)
        for name in coords
        for key, reference in (coords[name].encoding | coords[name].attrs).items()
        if key in _REFERENCES and any(word not in known for word in _named_in(reference))
    ]
    obj = obj.copy(deep=False) if dangling else obj
    for name, key in dangling:
        obj.coords.variables[name].attrs.pop(key, None)
        obj.coords.variables[name].encoding.pop(key, None)
    return obj


def _named_in(reference: object) -> list[str]:
    return [word for word in str(reference).split() if not word.endswith(":")]


def saveable(labels: Iterable[Hashable]) -> NDArray[Any]:
    """Labels as an array; as text if they mix text with other things, which no file can hold."""
    labels = list(labels)
    mixed = len({isinstance(label, str) for label in labels}) > 1
    return pd.Index([str(label) for label in labels] if mixed else labels, tupleize_cols=False).to_numpy()


def position(index: "pd.Index[Any]", label: object, what: str) -> int:
    """Where `label` stands in `index`."""
    if isinstance(label, xr.DataArray) and not label.ndim:
        label = label.to_numpy()[()]
    if not isinstance(label, Hashable) or label not in index:
        raise unknown(what, label, index)
    found = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    if len(found) != 1:
        raise DemogError(f"The {what} {show(label)} matches {len(found)} labels. Give one that matches one.")
    return int(found[0])


def check_unique(index: "pd.Index[Any]", what: str) -> None:
    """Refuse labels that repeat."""
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique())
        raise DemogError(f"{what} repeats the labels {repeated}. Give each its own label.")


def align_to(obj: Labelled, dim: Hashable, index: "pd.Index[Any]", name: str, *, subset: bool = False) -> Labelled:
    """Put `obj` in the order of `index` along `dim`; with `subset`, labels beyond `index` are dropped."""
    obj = indexed(obj)
    if not has_index(obj, dim):
        if obj.sizes[dim] != len(index):
            raise DemogError(
                f"{name} has {obj.sizes[dim]} values along {dim!r}, but needs {len(index)}: {listing(index)}."
            )
        return obj
    own = index_of(obj, dim)
    if own.equals(index):
        return obj
    check_unique(own, f"{dim!r} of {name}")
    order = own.get_indexer(index)
    if (order < 0).any() or (len(own) != len(index) and not subset):
        raise DemogError(
            f"The labels along {dim!r} of {name} do not match. It lacks: {listing(index[order < 0])}. "
            f"It has besides: {listing(own[~own.isin(index)])}. Add, select or rename so that they agree."
        )
    return obj.isel({dim: order})


def align_together(arrays: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Put arrays in one order along each dim that they share. Their labels must be the same ones."""
    arrays = {name: indexed(array) for name, array in arrays.items()}
    indexes: dict[Hashable, pd.Index[Any]] = {}
    for array in arrays.values():
        indexes = {dim: index_of(array, dim) for dim in array.dims if has_index(array, dim)} | indexes
    aligned = {}
    lengths: dict[Hashable, int] = {}  # of the dims without labels
    for name, array in arrays.items():
        for dim, length in array.sizes.items():
            if dim in indexes:
                array = align_to(array, dim, indexes[dim], name)
            elif lengths.setdefault(dim, length) != length:
                align_to(array, dim, pd.RangeIndex(lengths[dim]), name)  # This raises the usual error.
        aligned[name] = array
    return aligned


def describe(dims: Iterable[Hashable], labels: Iterable[object]) -> str:
    """A place in an array, as in `` at site='north', year=2001``."""
    place = ", ".join(f"{dim}={show(label)}" for dim, label in zip(dims, labels, strict=True))
    return f" at {place}" if place else ""


def map_cells(
    function: Callable[..., Any],
    arrays: Sequence[xr.DataArray],
    core: Sequence[Hashable],
    outputs: Sequence[Mapping[Any, int]],
) -> list[xr.DataArray]:
    """Apply a function of aligned arrays that are not matrices, lazily if they are, and keep their coords.

    The function sees the `core` dims last, in the arrays that have them, and its batch axes broadcast.
    Each output is float64, and given by the sizes of its own last dims.
    """
    labels = {dim: index_of(array, dim) for array in arrays for dim in array.dims if dim not in core}

    def call(numbers: Sequence[NDArray[Any]], marks: Sequence[Any]) -> list[NDArray[Any]]:
        with np.errstate(all="ignore"):  # NaN and inf are valid results
            results = function(*numbers)
        batch = tuple(len(mark) for mark in marks)
        results = results if len(outputs) > 1 else [results]
        shapes = [batch + tuple(sizes.values()) for sizes in outputs]
        return [r if np.shape(r) == s else np.broadcast_to(r, s).copy() for r, s in zip(results, shapes, strict=True)]

    cores = [[dim for dim in core if dim in array.dims] for array in arrays]
    variables = map_with_labels(call, [a.variable for a in arrays], cores, labels, [(s, np.float64) for s in outputs])
    coords = batch_coords(arrays, core)
    return [self_contained(direct.array(variable, coords)) for variable in variables]


def batch_coords(
    arrays: Sequence[xr.DataArray], core: Sequence[Hashable], stages: "pd.Index[Any] | None" = None
) -> direct.Coords:
    """The coords of aligned arrays that are on none of the `core` dims, and any `stages` of matrices."""
    dims, found = {*core, *(dim for array in arrays for dim in array.dims)}, direct.Coords({}, {})
    for own in map(direct.coords_of, reversed(arrays)):
        found |= own.where(lambda name, coord: set(coord.dims).isdisjoint(core) if coord.dims else name not in dims)
    if stages is not None:
        labels = stages.to_flat_index().to_numpy()
        rows = pd.Index(labels, name=TO)
        for dim, named in (TO, rows), (FROM, rows.rename(FROM)):
            index = PandasIndex(named, dim, labels.dtype)
            found |= direct.Coords(index.create_variables(), {dim: index})
    return found


class Outside(NamedTuple):
    """A range test for `refuse`, which checks a large array by its minimum and maximum alone."""

    lowest: float
    highest: float | np.floating[Any]

    def __call__(self, values: Any) -> Any:
        """Whether each value is below the lowest or above the highest. NaN is neither."""
        return (values < self.lowest) | (values > self.highest)


def _any(test: Callable[[Any], Any], values: NDArray[Any]) -> bool:
    if isinstance(test, Outside) and values.size > 1000:
        values = np.array([np.fmin.reduce(values, None), np.fmax.reduce(values, None)])
    return bool(test(values).any())


def is_fill_value(values: Any) -> Any:
    """Where the least or the greatest value is a usual code for missing data, and no other value is near it."""
    values, found = np.asarray(values), np.False_
    for end in {np.fmin.reduce(values, None), np.fmax.reduce(values, None)} if values.size else ():
        code = float(end)
        usual = abs(code) >= 999 and any(abs(code - fill) < 1e-3 for fill in _FILL_VALUES)
        if _HUGE < abs(code) < np.inf or (usual and ((np.abs(values / code - 1) < 0.01) == (values == end)).all()):
            found = found | (values == end)
    return found


def refuse(
    values: xr.DataArray, bad: Any, name: str, reason: str | Callable[[Any], str], *, only_warn: bool = False
) -> xr.DataArray:
    """Return `values`, but raise at the first place where `bad` holds; for lazy data, when it is computed.

    `bad` is a DataArray, or a function of the numbers. `reason` may be a function of the value at fault.
    A fill value gets advice of its own instead.
    """
    if callable(bad) and not is_lazy(values.variable) and not _any(bad, values.data):
        return values
    mask = [] if callable(bad) else [bad]
    labels = {dim: index_of(array, dim) for array in (values, *mask) for dim in array.dims}
    dims, test = list(labels), bad if callable(bad) else None
    scalars = {key: c.to_numpy()[()] for key, c in values.coords.variables.items() if not c.ndim and c.chunks is None}
    scalars.pop(INTERVAL, None)

    def check(arrays: Sequence[NDArray[Any]], marks: Sequence[Any]) -> list[NDArray[Any]]:
        if test and not _any(test, arrays[0]):
            return [arrays[0]]
        numbers, flags = np.broadcast_arrays(arrays[0], test(arrays[0]) if test else arrays[1])
        if flags.any():
            at = np.unravel_index(flags.argmax(), flags.shape)
            place = describe([*scalars, *dims], [*scalars.values(), *(m[i] for m, i in zip(marks, at, strict=True))])
            why = reason(numbers[at]) if callable(reason) else reason
            message = f"{name} is {show(numbers[at])}{place}. {_FILL_ADVICE if is_fill_value(numbers[at]) else why}"
            if not only_warn:
                raise DemogError(message)
            warn(message)
        return [numbers if numbers.size != arrays[0].size else arrays[0].reshape(numbers.shape)]

    variables = [array.variable for array in (values, *mask)]
    (checked,) = map_with_labels(check, variables, [()] * len(variables), labels, [({}, values.dtype.type)])
    template = values if checked.dims == values.dims else xr.broadcast(values, bad)[0]
    return template.copy(deep=False, data=checked.transpose(*template.dims).data)


def warn_if_any(flags: xr.DataArray, message: Callable[[str], str]) -> xr.DataArray:
    """Return `flags`, with a warning if any is set; for lazy data, as each chunk is computed.

    `message` gets words such as "3 cells". A lazy result must depend on what is returned, or nothing is checked.
    """
    where = "" if flags.chunks is None else " of one chunk"

    def check(arrays: Sequence[NDArray[Any]], _: Any) -> list[NDArray[Any]]:
        if count := np.count_nonzero(arrays[0]):
            warn(message(f"{count} {'cell' if count == 1 else 'cells'}{where}"))
        return [arrays[0]]

    labels = {dim: index_of(flags, dim) for dim in flags.dims}
    return flags.copy(deep=False, data=map_with_labels(check, [flags.variable], [()], labels, [({}, bool)])[0].data)


def depending_on(result: xr.DataArray, check: xr.DataArray) -> xr.DataArray:
    """The same result, but if `check` is lazy, one that cannot be computed without it."""
    if check.chunks is None:
        return result
    passed = (check.variable > 0).any([dim for dim in check.dims if dim not in result.dims])
    return result.copy(deep=False, data=(result.variable + 0 * passed).data)
