"""Stages in several patches or genotypes, as one matrix."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import xr_demog as xd

__all__ = ["genotypes", "patches"]

_LOCAL = {"stage_to": "local_stage_to", "stage_from": "local_stage_from"}


def patches(U: xr.DataArray, F: xr.DataArray, dispersal: xr.DataArray, C: xr.DataArray | None = None) -> xr.Dataset:
    """Stages × patches: each step, individuals survive and breed where they are, and then disperse.

    Parameters
    ----------
    U, F, C
        The local matrices, which may vary along ``patch``.
    dispersal
        The chance of moving, on ``patch_to`` and ``patch_from``. It may vary along ``stage``, the stage just
        reached. What a sum over ``patch_to`` lacks of 1 dies on the way.

    Returns
    -------
    xarray.Dataset
        The same parts, with stages labelled "patch/stage".
    """
    moves = _checked(dispersal, "dispersal", "patch", conserved=False)
    return _block_model({"U": (U, moves), "F": (F, moves), "C": (C, moves)}, "patch", moves)


def genotypes(U: xr.DataArray, F: xr.DataArray, mutation: xr.DataArray, C: xr.DataArray | None = None) -> xr.Dataset:
    """Stages × genotypes: individuals keep their genotype, and the offspring in F may mutate at birth.

    Parameters
    ----------
    U, F, C
        The matrices of each ``genotype``. Clonal offspring keep their parent's.
    mutation
        The genotype of an offspring, on ``genotype_to`` and ``genotype_from``. It sums to 1 over the first.

    Returns
    -------
    xarray.Dataset
        The same parts, with stages labelled "genotype/stage".
    """
    moves = _checked(mutation, "mutation", "genotype", conserved=True)
    stay = moves["genotype_to"] == moves["genotype_from"]
    return _block_model({"U": (U, stay), "F": (F, moves), "C": (C, stay)}, "genotype", moves)


def _checked(moves: xr.DataArray, name: str, state: str, *, conserved: bool) -> xr.DataArray:
    """The chances of moving between states, with both dims in one order."""
    to, from_ = f"{state}_to", f"{state}_from"
    if not {to, from_} <= set(moves.dims):
        raise xd.DemogError(f"{name} must be a DataArray with the dims {to!r} and {from_!r}.")
    if state in moves.dims:
        raise xd.DemogError(f"{name} cannot vary along {state!r}. Its dim {from_!r} says where a move starts.")
    moves = _in_order(moves, to, moves[from_], name).assign_coords({from_: moves[from_].to_numpy()})

    def check(chances: NDArray[np.float64]) -> NDArray[np.float64]:
        total = chances.sum(axis=-1)
        # The tolerance lets sensitivity(wrt=...) perturb one chance at a time.
        if (chances < 0).any() or (total > 1 + 1e-3).any() or (conserved and (total < 1 - 1e-3).any()):
            limit = "1" if conserved else "1 at most"
            raise xd.DemogError(f"{name} must not be negative, and must sum to {limit} over {to!r}.")
        return chances

    checked: xr.DataArray = xr.apply_ufunc(
        check,
        moves.astype(float),
        input_core_dims=[[to]],
        output_core_dims=[[to]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return checked


def _in_order(array: xr.DataArray, dim: str, labels: Iterable[object], name: str) -> xr.DataArray:
    """The array along `labels`, which must be its own."""
    wanted = np.asarray(labels)
    own = array[dim].to_numpy() if dim in array.coords else wanted[: array.sizes[dim]]
    if array.sizes[dim] != len(wanted) or set(own) != set(wanted):
        raise xd.DemogError(
            f"{name} must have the labels {wanted.tolist()} along {dim!r}, not {array[dim].values.tolist()}."
        )
    return array.assign_coords({dim: own}).sel({dim: wanted})


def _block_model(
    parts: dict[str, tuple[xr.DataArray | None, xr.DataArray]], state: str, like: xr.DataArray
) -> xr.Dataset:
    """One matrix for each part, from its local matrices and the moves that follow them."""
    to, from_ = f"{state}_to", f"{state}_from"
    given = {name: matrices for name, (matrices, _) in parts.items() if matrices is not None}
    local = xd.from_matrices(U=given["U"], F=given["F"], C=given.get("C"))
    states, stages = like[from_].to_numpy(), local["stage_from"].to_numpy()
    labels, joined = [f"{one}/{stage}" for one in states for stage in stages], {}
    for name in given:
        matrices, moves = local[name].rename(_LOCAL), parts[name][1]
        if state in matrices.dims:
            matrices = _in_order(matrices, state, states, name).rename({state: from_})
        if "stage" in moves.dims:
            moves = _in_order(moves, "stage", stages, "the moves").rename(stage="stage_to")
        moves = moves.rename({dim: _LOCAL[dim] for dim in _LOCAL if dim in moves.dims})
        core = [to, _LOCAL["stage_to"], from_, _LOCAL["stage_from"]]
        missing = [tuple(1 + axis for axis, dim in enumerate(core) if dim not in x.dims) for x in (matrices, moves)]
        joined[name] = xd.assemble(_BlockMatrixBuilder(*missing), matrices, moves, stages=labels, core_dims=core)
    return xd.from_matrices(U=joined["U"], F=joined["F"], C=joined.get("C"))


@dataclass(frozen=True)
class _BlockMatrixBuilder:
    """Multiplies local matrices by chances of moving, on the axes (state to, stage to, state from, stage from)."""

    local_missing_axes: tuple[int, ...]
    moves_missing_axes: tuple[int, ...]

    def __call__(self, local: NDArray[np.float64], moves: NDArray[np.float64]) -> NDArray[np.float64]:
        blocks = np.expand_dims(local, self.local_missing_axes) * np.expand_dims(moves, self.moves_missing_axes)
        return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], -1)


@xd.hookimpl
def xr_demog_constructors() -> dict[str, Callable[..., xr.Dataset]]:
    """Offer the constructors to `build`."""
    return {"patches": patches, "genotypes": genotypes}
