"""The distributions of `xr_demog.random`: their arguments, the checks of those, and their quantiles."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, listing, show
from xr_demog.model.find import NEGATIVE_OR_INFINITE, is_negative_or_infinite
from xr_demog.model.labels import Outside, align_together, map_cells, refuse
from xr_demog.model.names import STAGE
from xr_demog.model.running import threads
from xr_demog.numerics import Floats
from xr_demog.numerics.tolerances import STORED

Arguments = dict[str, xr.DataArray]

ALTERNATIVE = "alternatives of a choice"  # the dim of the values and weights of `choice`
UNNAMED = tuple(f"axis {k}" for k in range(-4, 0))  # the dims of a list, until it is known what it is for
_VALUES, _DIFFERENCES = ("mean", "values", "loc"), ("sd", "scale")  # the arguments that have the units of the rate


def read_argument(value: Any, name: str) -> xr.DataArray:
    """A copy of an argument as float64. A mapping or a Series keeps its labels."""
    if isinstance(value, Mapping):
        return read_argument(list(value.values()), name).assign_coords({UNNAMED[-1]: pd.Index(value).to_numpy()})
    named = isinstance(value, pd.Series) and value.index.name is not None
    if value is None or isinstance(value, str):
        raise DemogError(f"{name} must be a number, a list of numbers or a DataArray, not {show(value)}.")
    array = convert.as_array(value, name, [value.index.name] if named else UNNAMED)
    if isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex):
        array = array.assign_coords({UNNAMED[-2]: value.index.to_numpy(), UNNAMED[-1]: value.columns.to_numpy()})
    return array.astype(np.float64).rename(name).copy(deep=True)


def with_named_dims(array: xr.DataArray, dims: Sequence[Hashable], what: str) -> xr.DataArray:
    """An argument that was a list or a mapping, along these dims. It must have an axis for each."""
    unnamed = [dim for dim in array.dims if dim in UNNAMED]
    if unnamed and len(unnamed) != len(dims):
        raise DemogError(
            f"The {array.name} of {what} is a list of shape {array.shape}, but what it describes runs along "
            f"{listing(dims)}. Give one number, or a DataArray, whose dims have names."
        )
    return array.rename(dict(zip(unnamed, dims, strict=True))) if unnamed else array


class Distribution:
    """The distribution of a random rate, as the functions of `xr_demog.random` return it."""

    name: str
    arguments: Arguments
    whole = False  # whether all its values are whole numbers

    def from_normal(self, z: Any) -> Any:
        """The value at a standard normal score: the quantile at Φ(z). It needs a mean of its own.

        With a DataArray for the score or for any argument, the result is a DataArray, which is lazy if they are.
        """
        given = self.arguments | {"z": read_argument(z, "z")}
        labelled = isinstance(z, xr.DataArray) or any({*a.dims} - {*UNNAMED, ALTERNATIVE} for a in given.values())
        given = {k: with_named_dims(a, [STAGE], self.name) for k, a in given.items()} if labelled else given
        given = align_together(given)
        scores, arguments = given.pop("z"), self.completed(given, None, self.name)
        (values,) = map_cells(
            lambda z, *arrays: self.quantile(z, **dict(zip(arguments, arrays, strict=True))),
            [scores, *arguments.values()],
            [ALTERNATIVE],
            [{}],
        )
        if not labelled:
            return values.transpose(*sorted(values.dims, key=UNNAMED.index)).to_numpy()[()]
        stated = units.stated(arguments.get("mean", arguments.get("values", values)))
        return values if stated == "1" else values.assign_attrs(units=stated)

    def without_arguments(self) -> Self:
        """A copy that is light enough to travel with every task."""
        bare = copy.copy(self)
        bare.arguments = {}
        return bare

    def in_units_for(self, what: str, stated: str, expected: str | None) -> Self:
        """A copy in the units of a parameter: those `stated` on its value, or else those `expected` of it."""
        wanted, result = (expected or "1") if stated == "1" else stated, self.without_arguments()
        for key, array in self.arguments.items():
            if key == "cv" and self.name == "normal" and units.is_absolute_temperature(wanted):
                raise DemogError(f"{what} is a temperature, whose zero is arbitrary, so it has no cv. Give sd=.")
            has_units = key in (*_VALUES, *_DIFFERENCES)
            if has_units and expected and units.stated(array) == "1" and _conversion(key, wanted, expected) != (1, 0):
                raise DemogError(
                    f"The {key} of {what} could be in the model's {wanted!r} or the constructor's {expected!r}. Say "
                    f"which, as in xr.DataArray(1.0, attrs={{'units': {expected!r}}})."
                )
            result.arguments[key] = _in_units(array, wanted, what) if has_units else array
        return result

    def in_pure_numbers(self) -> Self:
        """A copy for the entries of a matrix, which have no units."""
        result = self.without_arguments()
        for key, array in self.arguments.items():
            result.arguments[key] = convert.pure_number(array, key).rename(key).assign_attrs(units="1")
        return result

    def without_idle_gaps(self, arguments: Arguments, mean: xr.DataArray | None) -> Arguments:
        """The aligned arguments, with a number in place of any NaN that can have no effect."""
        return arguments

    def completed(self, arguments: Arguments, mean: xr.DataArray | None, what: str) -> Arguments:
        """What `quantile` needs, from aligned arguments and the model's own value. Impossible ones are refused."""
        return arguments

    def quantile(self, z: Floats, **arguments: Floats) -> Floats:
        """The values at some scores, for arrays that broadcast. Any dim `ALTERNATIVE` is a further, last axis."""
        raise NotImplementedError

    def as_chances(self, arguments: Arguments, what: str) -> Arguments:
        """The completed arguments, or an error if a value can lie outside [0, 1]."""
        raise DemogError(f"{what} is a chance, but {self.name} can lie outside [0, 1]. Use xd.random.beta.")

    def __repr__(self) -> str:
        shown = {
            key: f"by {listing(a.dims)}" if a.chunks or a.size > 8 or a.ndim > 1 else show(a.to_numpy().tolist())
            for key, a in self.arguments.items()
        }
        return f"{self.name}({', '.join(f'{key}={text}' for key, text in shown.items())})"


class MomentDistribution(Distribution):
    """A beta, lognormal, gamma or normal distribution, given by its mean and its sd or cv."""

    def __init__(self, name: str, mean: Any, sd: Any, cv: Any) -> None:
        if (sd is None) == (cv is None):
            raise DemogError(f"{name} needs one of sd= and cv=. For a variance, give sd=variance ** 0.5.")
        key, spread = ("sd", read_argument(sd, "sd")) if cv is None else ("cv", read_argument(cv, "cv"))
        spread = spread if cv is None else convert.pure_number(spread, key)
        self.name, self.arguments = name, {} if mean is None else {"mean": read_argument(mean, "mean")}
        self.arguments[key] = refuse(spread, is_negative_or_infinite, f"The {key} of {name}", NEGATIVE_OR_INFINITE)
        if mean is not None and all(not array.ndim for array in self.arguments.values()):
            self.completed(self.arguments, None, name)

    def without_idle_gaps(self, arguments: Arguments, mean: xr.DataArray | None) -> Arguments:
        key, mean = "cv" if "cv" in arguments else "sd", arguments.get("mean", mean)
        spread = arguments[key]
        if mean is None or self.name == "normal" or (spread.chunks is None and not spread.isnull().any()):
            return arguments
        varied = (mean != 0) & ((mean != 1) | (self.name != "beta"))
        return arguments | {key: spread.where(spread.notnull() | varied, 0).assign_attrs(spread.attrs)}

    def completed(self, arguments: Arguments, mean: xr.DataArray | None, what: str) -> Arguments:
        if (mean := arguments.get("mean", mean)) is None:
            raise DemogError(f"There is no value to take the mean of {what} from. Give it: {self.name}(mean=...).")
        stated = units.stated(arguments.get("mean", mean))
        sd = arguments["cv"] * abs(mean) if "cv" in arguments else arguments["sd"]
        sd = sd if "cv" in arguments or stated == "1" else _in_units(sd, stated, what)
        if self.name == "beta":
            reason = "A beta distribution lies in [0, 1]. For other rates, use lognormal or gamma."
            mean = refuse(mean, Outside(0, 1 + STORED), f"The mean of {what}", reason)
            reason = "A beta distribution with the mean m needs an sd below √(m (1 − m)). Lower the sd there."
            impossible = (sd**2 >= mean * (1 - mean)) & (mean > 0) & (mean < 1 - 1e-15)
            sd = refuse(sd, impossible, f"The sd of {what}", reason)
        elif self.name != "normal":
            reason = f"A {self.name} distribution is never negative. Use normal."
            mean = refuse(mean, Outside(0, np.inf), f"The mean of {what}", reason)
        return {"mean": mean, "sd": sd}

    def quantile(self, z: Floats, **arguments: Floats) -> Floats:
        from xr_demog.numerics import quantiles  # it imports numba

        mean = arguments["mean"]
        sd = np.where(np.isinf(mean), 0, arguments["sd"])  # as for the duration of a stage that is never left
        if self.name == "normal":
            return mean + sd * z
        if self.name == "lognormal":
            variance = np.log1p(np.where(mean > 0, sd / mean, 0 * sd) ** 2)
            return np.asarray(mean * np.exp(np.sqrt(variance) * z - variance / 2))
        if self.name == "gamma":
            return quantiles.gamma(z, mean, sd, threads.run_all)
        return quantiles.beta(z, mean, np.where(mean < 1 - 1e-15, sd, 0 * sd), threads.run_all)

    def as_chances(self, arguments: Arguments, what: str) -> Arguments:
        return arguments if self.name == "beta" else super().as_chances(arguments, what)


def _conversion(name: Hashable, source: str, target: str) -> tuple[float, float] | None:
    """The factor and the offset between two units, for an argument that may be a difference."""
    if name not in _DIFFERENCES:
        return units.conversion(source, target)
    common = "delta_degC" if units.is_temperature(target) else target
    ours, theirs = units.conversion(source, common), units.conversion(target, common)
    return None if ours is None or theirs is None else (ours[0] / theirs[0], 0.0)


def _in_units(array: xr.DataArray, wanted: str, what: str) -> xr.DataArray:
    """An argument in some units. One that states none is taken to be in those."""
    if (own := units.stated(array)) in ("1", wanted):
        return array
    if (found := _conversion(array.name, own, wanted)) is None:
        target = "none" if wanted == "1" else repr(wanted)
        raise DemogError(
            f"The {array.name} of {what} has the units {own!r}, but the value that it is for has {target}. Give both "
            "units that convert. If arithmetic only handed those on, remove them with .drop_attrs()."
        )
    return (array * found[0] + found[1]).assign_attrs(units=wanted)


class Choice(Distribution):
    """One of some values, each with a chance in proportion to its weight."""

    def __init__(self, name: str, values: Any, weights: Any) -> None:
        values, weights = (
            xr.DataArray(x.to_numpy(), {"label": x.index.to_numpy()}) if isinstance(x, pd.Series) else x
            for x in (values, weights)
        )
        along = next((x.dims[0] for x in (values, weights) if isinstance(x, xr.DataArray) and x.ndim == 1), None)
        given = {"values": values} | ({} if weights is None else {"weights": weights})
        given |= align_together({key: x for key, x in given.items() if isinstance(x, xr.DataArray)})
        found = {key: _alternatives(x, key, along) for key, x in given.items()}
        count = found["values"].sizes[ALTERNATIVE]
        weights = found.get("weights", xr.DataArray(np.ones(count), dims=ALTERNATIVE))
        if weights.sizes[ALTERNATIVE] != count:
            raise DemogError(f"choice has {count} values, but {weights.sizes[ALTERNATIVE]} weights.")
        weights = refuse(weights, is_negative_or_infinite, "A weight of choice", NEGATIVE_OR_INFINITE)
        total = weights.sum(ALTERNATIVE, skipna=False)
        weights = weights / refuse(total, total == 0, "The sum of the weights of choice", "Some must be positive.")
        self.name, self.arguments = name, {"values": found["values"], "weights": weights.drop_attrs(deep=False)}
        self.whole = found["values"].chunks is None and bool((found["values"] % 1 == 0).all())

    def quantile(self, z: Floats, **arguments: Floats) -> Floats:
        from scipy.special import ndtr

        values, weights = np.broadcast_arrays(arguments["values"], arguments["weights"])
        order = np.argsort(values, axis=-1)  # so that a high score gives a high value, as a correlation assumes
        values, weights = (np.take_along_axis(x, order, axis=-1) for x in (values, weights))
        below = weights.cumsum(axis=-1)
        below, u = below / below[..., -1:], np.maximum(ndtr(z), 1e-300)
        if values.size == values.shape[-1]:
            chosen = values.ravel()[np.searchsorted(below.ravel()[:-1], u)]
        else:
            chosen = values[..., 0]
            for k in range(1, values.shape[-1]):
                chosen = np.where(u > below[..., k - 1], values[..., k], chosen)
        return np.where(np.isnan(values + weights).any(axis=-1) | np.isnan(z), np.nan, chosen)

    def as_chances(self, arguments: Arguments, what: str) -> Arguments:
        return arguments | {"values": refuse(arguments["values"], Outside(0, 1), what, "A chance lies in [0, 1].")}


def _alternatives(given: Any, name: str, along: Hashable) -> xr.DataArray:
    """The values or the weights of a choice, on the dim `ALTERNATIVE`."""
    if isinstance(given, xr.DataArray) and along in given.dims:
        array = read_argument(given, name)
        array = array.drop_vars([key for key, coord in array.coords.items() if along in coord.dims])
        return array.rename({along: ALTERNATIVE})
    if isinstance(given, xr.DataArray | Mapping | str) or not hasattr(given, "__len__") or not len(given):
        raise DemogError(
            f"The {name} of choice must be a list, whose items may be DataArrays, or a DataArray with one dim."
        )
    if not any(isinstance(item, xr.DataArray) or np.ndim(item) for item in given):
        return read_argument(given, name).rename({UNNAMED[-1]: ALTERNATIVE})
    items = {f"{name}[{i}]": read_argument(item, name) for i, item in enumerate(given)}
    return convert.stacked(items, ALTERNATIVE, "choice").rename(name)


class ScipyDistribution(Distribution):
    """A frozen distribution of `scipy.stats`. Its parameters may be lists or DataArrays."""

    def __init__(self, frozen: Any) -> None:
        from scipy import stats

        self.family, self.name = copy.deepcopy(frozen.dist), f"scipy.stats.{frozen.dist.name}"
        names = [*(self.family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        self.arguments = {key: read_argument(value, key) for key, value in given.items()}
        self.whole = (
            isinstance(self.family, stats.rv_discrete) and not hasattr(self.family, "xk") and "loc" not in given
        )

    @classmethod
    def of(cls, given: Any) -> Self | None:
        """The distribution, if that is what was given."""
        return cls(given) if all(hasattr(given, name) for name in ("dist", "args", "kwds", "ppf")) else None

    def _support(self, arguments: Arguments) -> list[xr.DataArray]:
        """The least and the greatest value. The least is inf for parameters that are known but invalid."""

        def ends(*arrays: Floats) -> tuple[Floats, Floats]:
            low, high = self.family.support(**dict(zip(arguments, arrays, strict=False)))
            return np.where(np.isnan(low) & ~np.isnan(sum(arrays)), np.inf, low), np.asarray(high, np.float64)

        return map_cells(ends, [*arguments.values(), xr.DataArray(0.0)], [], [{}, {}])

    def completed(self, arguments: Arguments, mean: xr.DataArray | None, what: str) -> Arguments:
        invalid, reason = self._support(arguments)[0] == np.inf, f"With its other parameters, {self.name} refuses that."
        return {key: refuse(value, invalid, f"{key} of {what}", reason) for key, value in arguments.items()}

    def quantile(self, z: Floats, **arguments: Floats) -> Floats:
        from scipy.special import ndtr

        z, *arrays = np.broadcast_arrays(z, *arguments.values())
        values = np.full(z.shape, np.nan)
        for side, inverse in (z <= 0, self.family.ppf), (z > 0, self.family.isf):  # each tail keeps its digits
            given = {key: array[side] for key, array in zip(arguments, arrays, strict=True)}
            values[side] = inverse(ndtr(-np.abs(z[side])), **given)
        return values

    def as_chances(self, arguments: Arguments, what: str) -> Arguments:
        low, high = self._support(arguments)
        return super().as_chances(arguments, what) if ((low < 0) | (high > 1 + STORED)).any() else arguments


def read_distribution(given: Any) -> Distribution | None:
    """One of ours, or a frozen one of SciPy's; None for anything else."""
    return given if isinstance(given, Distribution) else ScipyDistribution.of(given)
