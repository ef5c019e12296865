"""A dispersal kernel: its shape, its length, and who disperses."""

import copy
import dataclasses
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_demog.analysis.density_rules import parameter
from xr_demog.analysis.space.network import Network
from xr_demog.model import convert, units
from xr_demog.model.errors import DemogError, check_choice, listing, show
from xr_demog.model.labels import Outside, refuse
from xr_demog.model.names import STAGE_DIMS
from xr_demog.model.running.snapshots import snapshot
from xr_demog.numerics import Floats
from xr_demog.numerics.space.custom import CustomProfile
from xr_demog.numerics.space.profiles import Profile, StudentProfile
from xr_demog.numerics.tolerances import STORED

_TEXT = re.compile(rf"({units.NUMBER})? ?([^\W\d].*)")


def read_length(length: Any, name: str) -> xr.DataArray:
    """A positive distance from text, a quantity or a DataArray, with any unit of length in its attrs."""
    if isinstance(length, str):
        if not (match := _TEXT.fullmatch(" ".join(length.split()))):
            raise DemogError(f"{name} must be a distance such as '200 m', not {show(length)}.")
        length = xr.DataArray(float(match[1] or 1), attrs={"units": match[2]})
    array = parameter(length, name)
    scale, unit = units.without_scale(units.stated(array))
    if unit != "1" and units.factor(unit, "m") is None:
        raise DemogError(f"{name} needs units of length, such as 'm' or 'km', but has units {unit!r}.")
    array = refuse(array, lambda x: (x <= 0) | np.isinf(x), name, "A distance must be positive and finite.")
    return (scale * array).assign_attrs(units=unit)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    """A dispersal kernel, as the functions of `xr_demog.dispersal` return it."""

    profile: Profile
    length: xr.DataArray  # the unit of the profile's distances
    on: Any
    share: xr.DataArray
    edges: str = "absorb"

    @classmethod
    def checked(cls, profile: Profile, name: str, length: Any, on: Any, share: Any, edges: str) -> "Kernel":
        """Check the arguments and make a kernel from copies of them, so that later changes do not affect it."""
        check_choice("edges", edges, ("absorb", "redistribute"))
        length, share = read_length(length, name), convert.pure_number(parameter(share, "share"), "share")
        share = refuse(share, Outside(0, 1 + STORED), "share", "It is a fraction, from 0 to 1.")
        if stray := [dim for array in (length, share) for dim in array.dims if dim in STAGE_DIMS]:
            raise DemogError(
                f"A kernel cannot vary along {listing(stray)}. Give a list of kernels, each with its own entries in "
                "on=."
            )
        return cls(profile, length, copy.deepcopy(on), share, edges)

    def shaped(self, profile: Profile) -> "Kernel":
        """A copy of the kernel with another profile."""
        return dataclasses.replace(self, profile=profile)

    def length_in(self, unit: str) -> xr.DataArray:
        """The length in another unit."""
        stated = units.stated(self.length)
        if (scale := units.factor(stated, unit)) is None:
            raise DemogError(
                f"The {self.length.name} of a dispersal kernel has no units, so it cannot be set against other "
                "distances. Give each its units, as in '200 m'."
            )
        return (self.length * scale).rename(f"the {self.length.name} distance")

    def __repr__(self) -> str:
        length, share = (
            f"by {listing(x.dims)}" if x.ndim or x.chunks else f"{float(x):g}" for x in (self.length, self.share)
        )
        unit = "" if units.stated(self.length) == "1" else f" {units.stated(self.length)}"
        name = type(self.profile).__name__.removesuffix("Profile").lower().replace("custom", "from_function")
        shape = f", shape {self.profile.shape:g}" if isinstance(self.profile, StudentProfile) else ""
        edges = "" if self.edges == "absorb" else f", edges={self.edges!r}"
        return f"{name}({self.length.name} {length}{unit}{shape}, on={self.on!r}, share {share}{edges})"


Kernels: TypeAlias = Kernel | Network | Sequence[Kernel | Network]


def listed(dispersal: Any) -> list[Kernel | Network]:
    """The kernels in ``dispersal=``."""
    given = list(dispersal) if isinstance(dispersal, list | tuple) else [dispersal]
    if not given or not all(isinstance(item, Kernel | Network) for item in given):
        raise DemogError(
            "dispersal must be a kernel such as xd.dispersal.exponential('200 m'), rates between patches from "
            "xd.dispersal.between, or a list of them."
        )
    return given


def check_mixture(total: Floats) -> None:
    """Refuse shares that add up to more than 1, for kernels that act on the same entry."""
    if (total > 1 + STORED).any():
        raise DemogError(
            f"Several kernels act on the same entry, and their shares add up to {np.nanmax(total):g}. They are a "
            "mixture: give each its share=, so that these add up to 1 at most."
        )


def check_integral(profile: Profile, ndim: int) -> None:
    """Refuse a function that is no distribution on a line or on a plane."""
    if isinstance(profile, CustomProfile) and profile.piles_up(ndim):
        raise DemogError(
            f"The kernel's function rises too steeply towards distance 0 to be a distribution on a "
            f"{'line' if ndim == 1 else 'plane'}: nearly everyone would stay in place. Level it off at the shortest "
            "distance that was measured, as in lambda r: np.maximum(r, 0.5) ** -2."
            + (" On a line, do not divide by the distance." if ndim == 1 else "")
        )


def checked_function(function: Any, reach: float) -> CustomProfile:
    """The profile of a user's function of distances up to `reach`."""
    if not callable(function):
        raise DemogError("from_function takes a function of distance, such as lambda r: np.exp(-r / 100), and a reach.")
    own = snapshot(function)

    def density(r: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(np.asarray(own(r * reach), np.float64), r.shape)
            except (TypeError, ValueError) as error:
                raise DemogError(
                    f"The kernel's function must take an array of distances and return a number for each: {error}"
                ) from error
        if (bad := ~((values >= 0) & (values < np.inf))).any():
            raise DemogError(
                f"The kernel's function gives {values[bad][0]:g} at the distance {r[bad][0] * reach:g}. A density must "
                "be finite and not negative."
            )
        return values

    profile = CustomProfile(density)
    if not profile.totals[1] > 0:
        raise DemogError(f"The kernel's function is 0 at all distances up to {reach:g}. Is it in the unit of reach?")
    check_integral(profile, 2)
    return profile
