"""The matrices of an integral projection model, from the flows among its states."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

import xr_demog as xd
from xr_demog_ipm import adequacy
from xr_demog_ipm.densities import Floats, SizeClasses
from xr_demog_ipm.flows import Flow, PartBuilder
from xr_demog_ipm.mesh import SIZE, Density, Mesh, Rate

Blocks: TypeAlias = Mapping[tuple[str, str], Rate | Density | Sequence[Rate | Density]]


class _StateClasses(NamedTuple):
    first: int  # its first stage
    classes: SizeClasses | None

    @property
    def stages(self) -> int:
        return 1 if self.classes is None else self.classes.count


def compose(states: Mapping[str, Mesh | None], *, U: Blocks, F: Blocks, C: Blocks | None = None) -> xr.Dataset:
    """Join the flows among discrete and continuous states into one model, whose matrices are made on demand.

    There is a warning where a mesh is too coarse for a density, or where more than 0.5% of the population's growth
    passes beyond its limits.

    Parameters
    ----------
    states
        In order, each state's name with its `Mesh`, or with None if it is discrete, as a seed bank is.
    U, F, C
        Survival and growth, sexual offspring and clonal offspring. Each maps (to, from) pairs of states to a
        flow, or to a list of flows that add up. A flow into a continuous state is a density of its mesh. One into a
        discrete state is a number or a DataArray, which may vary with the size of origin. Pairs left out are 0.

    Returns
    -------
    xarray.Dataset
        The matrices, and on ``stage`` the coords ``state`` and ``midpoint``, unless the data use those names.
        A stage is labelled by its midpoint if
        there is only one state, and else as "bank" or "plant/2.5".
    """
    if not isinstance(states, Mapping) or not states or not all(isinstance(m, Mesh | None) for m in states.values()):
        raise xd.DemogError("states must map each state's name to its Mesh, or to None if it is discrete.")
    classes = [SizeClasses(mesh.lower, mesh.upper, mesh.classes) if mesh else None for mesh in states.values()]
    firsts = itertools.accumulate((own.count if own else 1 for own in classes), initial=0)
    layout = {name: _StateClasses(first, own) for name, first, own in zip(states, firsts, classes, strict=False)}
    names = np.array([str(name) for name, state in layout.items() for _ in range(state.stages)], dtype=object)
    midpoints = np.concatenate([own.midpoints if own else [np.nan] for own in classes])
    labels = midpoints if len(layout) == 1 and classes[0] else _labels(names, midpoints)

    given = {"U": U, "F": F} | ({} if C is None else {"C": C})
    parts = {part: _parse_flows(part, blocks, layout) for part, blocks in given.items()}
    matrices = {
        part: xd.assemble(flows, *rates, stages=labels, core_dims=_size_dims(rates))
        for part, (flows, rates) in _checked(parts).items()
    }
    by_stage = {"stage": labels, "state": ("stage", names), "midpoint": ("stage", midpoints)}
    by_stage = {k: v for k, v in by_stage.items() if not any(k in m.dims or k in m.coords for m in matrices.values())}
    return xd.from_matrices(U=matrices["U"], F=matrices["F"], C=matrices.get("C"), coords=by_stage)


def _labels(names: Any, midpoints: Floats) -> Any:
    for digits in range(6, 18):
        labels = [name if np.isnan(z) else f"{name}/{z:.{digits}g}" for name, z in zip(names, midpoints, strict=True)]
        if len(set(labels)) == len(labels):
            break
    return np.array(labels, dtype=object)


def _size_dims(rates: Sequence[xr.DataArray]) -> list[str]:
    return sorted({str(dim) for rate in rates for dim in rate.dims if str(dim).startswith(f"{SIZE} from stage")})


def _parse_flows(
    part: str, blocks: Blocks, layout: Mapping[str, _StateClasses]
) -> tuple[PartBuilder, list[xr.DataArray]]:
    """The builder of U, F or C, and the rates of all its flows in the order that it takes them."""
    if not isinstance(blocks, Mapping):
        raise xd.DemogError(f"{part} must map (to, from) pairs of states to flows.")
    flows, rates = [], []
    for key, block in blocks.items():
        if not isinstance(key, tuple) or len(key) != 2 or not set(key) <= set(layout):
            raise xd.DemogError(f"The key {key!r} of {part} must be a (to, from) pair of the states {list(layout)}.")
        name, to, origin = f"{part}[{key[0]!r}, {key[1]!r}]", layout[key[0]], layout[key[1]]
        for flow in block if isinstance(block, list | tuple) else [block]:
            density = flow if isinstance(flow, Density) else None
            if (density and density.classes) != to.classes:
                wanted = "a density of its own mesh, such as mesh.normal(...)" if to.classes else "a plain rate"
                raise xd.DemogError(
                    f"{name} goes to the state {key[0]!r}, so it must be {wanted}. Keys are (to, from)."
                )
            own = density.rates if density else {"times": flow}
            rates += [
                _rate(value, f"{k.rstrip('=')} of {name}" if density else name, origin) for k, value in own.items()
            ]
            family, eviction = (density.family, density.eviction) if density else (None, None)
            corner = to.first, origin.first
            flows.append(Flow(name, part == "U", corner, origin.stages, to.classes, family, eviction, tuple(own)))
    return PartBuilder(tuple(flows), sum(state.stages for state in layout.values())), rates or [xr.DataArray(0.0)]


def _rate(value: Any, name: str, origin: _StateClasses) -> xr.DataArray:
    """A rate whose dim of sizes is named for its state, since each state has sizes of its own."""
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) or not isinstance(np.asarray(value).item(), numbers.Real):
            raise xd.DemogError(
                f"{name} must be a number or a DataArray. To let it vary with size, make it from mesh.z."
            )
        return xr.DataArray(float(value))
    if stray := [
        dim for dim in value.dims if str(dim).endswith("_term") or dim in ("term", "stage", "stage_to", "stage_from")
    ]:
        raise xd.DemogError(f"{name} cannot vary along {stray[0]!r}. Make it from mesh.z, as with xd.predict.")
    if SIZE not in value.dims:
        return value.drop_vars(SIZE, errors="ignore")
    sizes = None if origin.classes is None else origin.classes.midpoints
    if (
        sizes is None
        or value.sizes[SIZE] != len(sizes)
        or (SIZE in value.coords and not np.array_equal(value.coords.variables[SIZE], sizes))
    ):
        raise xd.DemogError(
            f"{name} varies along {SIZE!r}, but not over the sizes of the state that it comes from. "
            "Keys are (to, from), "
            "and a rate may vary only with that state's mesh.z."
        )
    return value.drop_vars(SIZE, errors="ignore").rename({SIZE: f"{SIZE} from stage {origin.first}"})


def _checked(
    parts: dict[str, tuple[PartBuilder, list[xr.DataArray]]],
) -> dict[str, tuple[PartBuilder, list[xr.DataArray]]]:
    """Check the rates and meshes. Lazy parts get the check as one more argument, so it runs when they are computed."""
    rates = [rate for _, own in parts.values() for rate in own]
    try:
        if any(dim in rate.coords for rate in rates for dim in rate.dims):
            sizes = [dict(rate.sizes) for rate in rates]
            rates = list(xr.align(*rates, join="outer", copy=False))
            if sizes != [dict(rate.sizes) for rate in rates]:
                raise ValueError("some lack labels that others have")
    except ValueError as error:
        raise xd.DemogError(f"The rates do not have the same labels along a dim that they share: {error}.") from error
    core = _size_dims(rates)
    check = adequacy.ModelCheck(
        [flows for flows, _ in parts.values()], [any(dim in core for dim in r.dims) for r in rates]
    )
    passed = xr.apply_ufunc(
        check,
        *(rate.variable for rate in rates),
        input_core_dims=[[dim for dim in rate.dims if dim in core] for rate in rates],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    if passed.chunks is None:
        return parts
    lazy = {}
    for part, (flows, own) in parts.items():
        others = [dim for dim in passed.dims if not any(dim in rate.dims for rate in own)]
        # A part that has fewer dims than the rest would wait for all their chunks, so it goes unchecked.
        lazy[part] = (
            flows,
            own
            if others and any(_has_all_dims(rest, passed) for _, rest in parts.values())
            else [*own, xr.DataArray(passed.sum(others))],
        )
    return lazy


def _has_all_dims(rates: list[xr.DataArray], passed: Any) -> bool:
    return set(passed.dims) <= {dim for rate in rates for dim in rate.dims}
