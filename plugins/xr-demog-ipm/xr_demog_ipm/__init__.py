"""Integral projection models for xr-demog."""

from collections.abc import Callable

import xarray as xr

import xr_demog as xd
from xr_demog_ipm.composition import compose
from xr_demog_ipm.mesh import Mesh
from xr_demog_ipm.simple import ipm

__all__ = ["Mesh", "compose", "ipm"]


@xd.hookimpl
def xr_demog_constructors() -> dict[str, Callable[..., xr.Dataset]]:
    """Offer the constructor to `build`."""
    return {"ipm": ipm}
