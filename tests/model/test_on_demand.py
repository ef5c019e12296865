"""A built model is an ordinary Dataset, however large, though its matrices are not written out."""

import copy
import gc
import pickle
import tracemalloc

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from scipy.special import expit

import xr_demog as xd
from tests.support import ANALYSES, ENTRY, NAN, as_dataset, close, lapack, no_compute, seeds
from xr_demog.model import assembly
from xr_demog.model.running.on_demand import Assembly, MatrixFunction, OnDemand

SIGMA, GAMMA, FERTILITY = np.array([0.5, 0.8, 0.95]), np.array([0.4, 0.25, 0]), np.array([0, 0.5, 3])


def plant(tas):
    sigma = xr.DataArray(SIGMA, dims="stage") * expit(3 - 0.2 * tas)
    return xd.constructors.size_based(sigma, GAMMA, xr.DataArray(FERTILITY, dims="stage") * np.exp(0.01 * tas))


def climate(*shape):
    dims = ["lat", "lon"][: len(shape)]
    tas = np.random.default_rng(0).normal(10, 5, shape)
    return xr.Dataset({"tas": (dims, tas)}, {dim: 10 * np.arange(n) for dim, n in zip(dims, shape, strict=True)})


def written_out(tas):
    """U and F in plain NumPy."""
    sigma = (SIGMA * expit(3 - 0.2 * tas)[..., None])[..., None, :]
    u = sigma * (np.diag(1 - GAMMA) + np.diag(GAMMA[:-1], -1))
    return u, np.outer([1, 0, 0], FERTILITY) * np.exp(0.01 * tas)[..., None, None]


def roots(a):
    return np.linalg.eigvals(a).real.max(axis=-1)


@pytest.fixture
def always_on_demand(monkeypatch):
    monkeypatch.setattr(assembly, "_SMALL", 0)


@pytest.fixture(params=[(4, 5), (100, 90)], ids=["small", "large"])
def twins(request):
    """A built model, and one with the same numbers in NumPy arrays."""
    ds = climate(*request.param).demog.build(plant)
    parts = zip("UF", written_out(ds["tas"].values), strict=True)
    return ds, ds.assign({name: (ds[name].dims, part, ds[name].attrs) for name, part in parts})


def through_a_held_view(ds):
    view, overlapping = ds["U"].isel(lat=1).values, ds["U"].isel(lon=slice(None, None, -2)).data
    view[:, 1, 0] = 0.05
    overlapping[..., 1, 0] *= 2


def with_in_place_arithmetic(ds):
    ds["F"] *= 2
    ds["U"][1] /= 2


def in_copies_alone(ds):
    ds["U"][0, 0, 0, 0] = 0.01
    for other in ds.copy(deep=True), copy.deepcopy(ds), ds.isel(lat=[0, 1]), pickle.loads(pickle.dumps(ds)):
        assert other["U"][0, 0, 0, 0] == 0.01
        other["U"].values[...] = 0


EDITS = {
    "none": lambda ds: None,
    "values": lambda ds: ds["U"].values.__setitem__((1, 2, 1, 0), 0.01),
    "data": lambda ds: ds["F"].data.__imul__(0.5),
    "item": lambda ds: ds["U"].__setitem__((1, 2, 1, 0), 0.01),
    "loc": lambda ds: ds["F"].loc.__setitem__({"lat": 10, "stage_from": 2}, 0.25),
    "list": lambda ds: ds["F"].loc.__setitem__({"lon": [30, 10]}, 0.25),
    "points": lambda ds: ds["F"].__setitem__({"lat": xr.DataArray([0, 2]), "lon": xr.DataArray([3, 1])}, 0.25),
    "selection": lambda ds: ds.sel(lat=20)["U"].transpose().values.__setitem__((0, 1), 0.01),
    "shallow copy": lambda ds: ds.copy()["U"].__setitem__(2, NAN),
    "held view": through_a_held_view,
    "arithmetic": with_in_place_arithmetic,
    "copies": in_copies_alone,
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_does_what_it_does_to_numpy_arrays(twins, edit):
    built, plain = twins
    for ds in twins:
        EDITS[edit](ds)
    expected = np.nan_to_num((plain["U"] + plain["F"]).values)
    close(built.demog.lambda_().fillna(0), roots(expected))
    close(built.chunk(lat=60).demog.lambda_().fillna(0), roots(expected))
    xr.testing.assert_allclose(built, plain)


USES = {
    "sel": lambda ds: ds.sel(lat=slice(10, 30), lon=[30, 0, 30]),
    "stages": lambda ds: ds.isel(stage_to=[2, 0, 1], stage_from=slice(None, None, -1), lat=-1),
    "fewer stages": lambda ds: ds.isel(stage_to=slice(1, None), stage_from=slice(1, None)),
    "nothing": lambda ds: ds.isel(lat=slice(0, 0)),
    "points": lambda ds: ds.sel(lat=xr.DataArray([0, 20], dims="site"), lon=xr.DataArray([30, 10], dims="site")),
    "transpose": lambda ds: ds.transpose("stage_from", "lon", "stage_to", "lat"),
    "swapped names": lambda ds: ds.rename(stage_to="stage_from", stage_from="stage_to", lat="lon", lon="lat"),
    "arithmetic": lambda ds: 0.5 * ds + 0.01,
    "mean": lambda ds: ds.mean("lon"),
    "where": lambda ds: ds.where(ds["tas"] > 8),
    "stack": lambda ds: ds.stack(cell=["lon", "lat"]),
    "reindex": lambda ds: ds.reindex(lat=[10, 15, 20]),
    "concat": lambda ds: xr.concat([ds, ds.isel(lat=[1])], "lat"),
    "our concat": lambda ds: xd.concat([ds, ds], "copy"),
    "chunk": lambda ds: ds.chunk(lon=50, stage_to=2),
    "pickle": lambda ds: pickle.loads(pickle.dumps(ds)),
    "float32": lambda ds: ds.astype("f4"),
}


@pytest.mark.parametrize("use", USES)
def test_every_use_gives_what_it_gives_with_numpy_arrays(twins, use):
    built, plain = map(USES[use], twins)
    xr.testing.assert_allclose(built.demog.lambda_(), plain.demog.lambda_(), rtol=1e-12)
    xr.testing.assert_allclose(built, plain, rtol=1e-12)
    assert type(built["U"].data) is type(plain["U"].data)
    assert "stage_to" in repr(built) + built._repr_html_()


@given(seeds)
def test_any_run_of_selections_and_edits(seed):
    random, tas = np.random.default_rng(seed), climate(100, 90)
    built = tas.demog.build(plant)["U"]
    views = [(built, built.copy(data=written_out(tas["tas"].values)[0]))]
    for _ in range(6):
        pair = views[random.integers(len(views))]
        keys = {}
        for dim, size in pair[0].sizes.items():
            start, kind = random.integers(size), random.integers(6)
            choices = int(start), slice(start, None, 2), slice(start, None, -1), random.integers(size, size=2)
            keys[dim] = choices[kind] if kind < len(choices) else slice(None)
        order, value = random.permutation(pair[0].isel(keys).dims), random.random()
        views.append(tuple(view.isel(keys).transpose(*order) for view in pair))
        for view in views[-1] if value < 0.5 else ():
            view[...] = value
    for ours, plain in views[::-1]:
        close(ours, plain)


def test_saving(twins, tmp_path):
    built, plain = twins
    built.copy(deep=True).to_netcdf(tmp_path / "model.nc")
    built.to_zarr(tmp_path / "model.zarr", zarr_format=2)
    for again in xr.load_dataset(tmp_path / "model.nc"), xr.open_zarr(tmp_path / "model.zarr"):
        xr.testing.assert_allclose(again, plain)
    assert b"xr_demog" not in pickle.dumps(climate(100, 90).demog.build(plant))


@pytest.mark.parametrize("cells", [4, 9000])
@pytest.mark.parametrize("lazy", [False, True])
def test_later_changes_to_rates_or_to_what_the_function_uses_change_nothing(cells, lazy):
    rate, pattern, scale = np.full(cells, 0.5), np.arange(9.0).reshape(3, 3), 2
    other = xr.DataArray(np.ones(cells), dims="cell")
    made = xd.assemble(
        lambda x, y: scale * (x * y)[:, None, None] * pattern,
        xr.DataArray(rate, dims="cell"),
        other.chunk() if lazy else other,
        stages=3,
    )
    rate[:], pattern[:], scale = 9, 9, 9
    close(made[-1], np.arange(9).reshape(3, 3))


def test_bad_rates_raise_at_once_however_many():
    survival = xr.DataArray(np.full((9000, 3), 0.5), dims=["site", "stage"])
    survival[8000, 1], survival[3] = 1.5, NAN
    with pytest.raises(xd.DemogError, match=r"survival is 1\.5 at site=8000, stage=1"):
        xd.constructors.leslie(survival, 1)


def test_a_map_too_large_to_write_out_is_analysed_and_sampled():
    n, cells = 1000, 200_000  # 1.6 TB
    rate = xr.DataArray(np.linspace(1, 2, cells), dims="cell")
    big = xd.from_matrices(xd.assemble(lambda x: x[:, None, None] * np.eye(n, k=-1), rate, stages=n))
    assert big["A"].isel(cell=-1).values[1, 0] == 2
    assert big["A"].isel(cell=xr.DataArray([0, cells - 1], dims="site")).values[:, 1, 0].tolist() == [1, 2]
    close(big.isel(cell=[0, -1]).demog.project(np.ones(n), steps=1).isel(step=1, stage=1), [1, 2])
    with pytest.raises(xd.DemogError, match="Select some cells first"):
        big["A"].values  # noqa: B018


@pytest.mark.parametrize("lazy", [False, True])
def test_an_analysis_does_not_write_the_matrices_out(lazy):
    survival = xr.DataArray(np.linspace(0.1, 0.9, 20_000), dims="cell")
    ds = xd.constructors.leslie(survival.chunk() if lazy else survival, np.ones(24))
    for analysis in xd.lambda_, xd.net_reproductive_rate, lambda x: xd.stochastic_growth(x.isel(cell=[0]), "cell"):
        analysis(ds.isel(cell=[0])).compute()
    tracemalloc.start()
    xd.lambda_(ds).compute(), xd.net_reproductive_rate(ds).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ds["U"].nbytes / 2


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_agrees_with_that_of_the_written_matrices(name, always_on_demand):
    sigma = xr.DataArray([[0.5, 0.8, 0.9], [0.4, 0.7, NAN], [NAN] * 3, [0.3, NAN, 0.9]], dims=["site", "stage"])
    fertility = (xr.DataArray([0.1, 2, 3], dims="stage") * xr.DataArray([1, 2], dims="soil")).where(sigma.notnull())

    def model(sites):
        return xd.constructors.size_based(sigma[sites], 0.3, fertility.isel(site=sites), [0.7, 0.3, 0])

    for sites in [0, 2], [0, 1, 2, 3]:  # with absent stages and without, which take different ways
        xr.testing.assert_allclose(*(as_dataset(ANALYSES[name](ds)) for ds in (model(sites), model(sites).compute())))


@pytest.mark.parametrize("lazy", [False, True])
def test_environments_along_a_dim_of_the_rates(lazy, always_on_demand):
    tas = climate(4, 5)
    u, f = written_out(tas["tas"].values)
    built, plain = (
        (tas.chunk(lat=3, lon=2) if lazy else tas).demog.build(plant),
        xd.from_matrices(u + f, dims=["lat", "lon"]),
    )
    for dim in "lat", "lon":
        close(built.demog.project([1, 2, 3], along=dim), plain.demog.project([1, 2, 3], along=dim))


@pytest.mark.parametrize("lazy", [False, True])
def test_rates_are_aligned_and_arrive_as_promised(lazy, always_on_demand):
    stages, random = ["b", "c", "a"], np.random.default_rng(0)
    a = xr.DataArray(random.random((3, 2, 3)), {"stage_from": stages, "site": ["p", "q"], "stage_to": stages})
    by_stage = xr.DataArray(random.random((3, 2)), {"stage": stages, "site": ["p", "q"]})
    months = xr.DataArray(random.random((12, 4)), dims=["month", "year"])
    given = a.isel(stage_to=[1, 2, 0]), by_stage.isel(stage=[2, 1, 0], site=[1, 0]), months
    with no_compute():
        made = xd.assemble(
            lambda a, x, m, k: a * x[:, None, :] * (m[:, 5] + k)[:, None, None],
            *(rate.chunk(1) if lazy else rate for rate in given),
            2,
            core_dims=["month"],
        )
    expected = (a * by_stage.rename(stage="stage_from") * (months[5] + 2)).transpose("site", "year", *ENTRY)
    close(made.demog.lambda_(), roots(expected.values))
    xr.testing.assert_allclose(made, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: xd.assemble(lambda x: x, x, stages=2), r"shape \(cells, stages, stages\)"),
        (lambda x: xd.assemble(lambda x: x, x), "needs stages="),
        (lambda x: xd.assemble(lambda x, y: x, x, [1, 2, 3], stages=2), "has 3 values along 'stage', but needs 2"),
        (lambda x: xd.assemble(lambda x: -x[:, None, None], x, stages=1).demog.lambda_(), "A is -1.0 at cell=0"),
    ],
)
@pytest.mark.parametrize("cells", [2, 70_000])
def test_refusals(call, message, cells):
    with pytest.raises(xd.DemogError, match=message):
        call(xr.DataArray(np.ones(cells), dims="cell"))


def test_a_lazy_model_follows_edits_and_keeps_what_was_persisted():
    source = climate(4, 5)["tas"].values
    tas = xr.DataArray(dask.array.from_delayed(dask.delayed(lambda: source)(), (4, 5), float), dims=["lat", "lon"])
    (u, f), ds = written_out(source), plant(tas)
    kept = ds.persist()
    ds["F"][0, 0] = 0
    close(ds.demog.lambda_()[0, :2], roots(np.array([u[0, 0], u[0, 1] + f[0, 1]])))
    source[:] = NAN
    close(kept.demog.lambda_(), roots(u + f))


@pytest.mark.parametrize("n", [3, 300])
def test_no_task_of_a_lazy_build_outgrows_the_chunk_size(n, tmp_path):
    def ages(tas, draw):
        return xd.constructors.leslie(xr.DataArray(np.full(n, 0.9), dims="stage") * expit(tas), draw)

    climate(600, 200).to_zarr(tmp_path / "climate.zarr", encoding={"tas": {"chunks": (300, 200)}}, zarr_format=2)
    tas, limit = xr.open_zarr(tmp_path / "climate.zarr"), 8 * n * n * 700
    with dask.config.set({"array.chunk-size": limit}), no_compute():
        ds = tas.demog.build(ages, draw=xr.DataArray([1.0, 2], dims="draw_number"))
        results = ds["U"], ds["F"], ds.demog.elasticity(), ds.demog.project(np.ones(n), along="lat")
    assert ds.chunks
    assert all(8 * np.prod(result.data.chunksize) <= limit for result in results)
    if n == 3:
        ds[["tas", "U"]].isel(lat=slice(8)).to_zarr(tmp_path / "model.zarr", zarr_format=2)
        close(ds.demog.lambda_()[7, 9, 1], lapack(ages(tas["tas"][7, 9].compute(), 2).demog.matrix())[0])


@pytest.mark.parametrize("loaded", [False, True])
def test_copies_and_chunks_keep_what_there_was_when_they_were_made(twins, loaded):
    ds, kept = twins[0].load() if loaded else twins[0], []
    for value in 0.01, 0.02, 0.03:
        ds["U"][1, 1, 0, 0] = value
        kept.append([ds.chunk(lat=50), ds.copy(deep=True), ds.isel(lat=[0, 1])])
    found = dask.compute([[other["U"][1, 1, 0, 0] for other in row] for row in kept])[0]
    close(found, [[0.01] * 3, [0.02] * 3, [0.03] * 3])
    assert ds.isel(lat=slice(0, 0)).demog.sensitivity(wrt="tas", constructor=plant).size == 0


CHUNKINGS = {
    "dataset": lambda ds: ds.chunk(lat=50)["U"],
    "array": lambda ds: ds["U"].chunk(),
    "variable": lambda ds: ds["U"].variable.chunk({"lat": 50}),
    "transposed": lambda ds: ds["U"].T.chunk(lon=7).T,
    "lazy arithmetic": lambda ds: ds["U"] + 0 * ds["tas"].chunk(),
}


@pytest.mark.parametrize("chunking", CHUNKINGS)
def test_no_later_edit_reaches_a_dask_array(twins, chunking):
    ds, expected = twins[0], twins[1]["U"].values
    held = ds["U"][1].values
    held[2, 1, 0] = expected[1, 2, 1, 0] = 0.01
    lazy, growth = CHUNKINGS[chunking](ds), ds.assign(F=ds["F"].chunk()).demog.lambda_()
    gc.freeze()  # as before a fork
    try:
        held[...] = 0.02
        ds["U"][0] = 0.03
    finally:
        gc.unfreeze()
    assert type(lazy.data.blocks[0].compute()) is np.ndarray
    close(lazy, expected)
    close(growth, roots(expected + twins[1]["F"].values))


@given(seeds)
def test_any_numpy_index_gives_what_numpy_gives(seed):
    random = np.random.default_rng(seed)
    rates = [random.random((4, 1, 3, 3)), random.random((1, 3))]
    maker = MatrixFunction(lambda a, x: a * x[:, None, None], 3)
    ours, plain = OnDemand.of(Assembly(maker, rates, (4, 3), 3)), rates[0] * rates[1][..., None, None]
    ours[1, 2, 0, 1] = plain[1, 2, 0, 1] = 7
    for _ in range(3):
        order, key = random.permutation(plain.ndim).tolist(), []
        ours, plain = ours.transpose(order), plain.transpose(order)
        for size in plain.shape:
            arrays = [random.integers(-size, size, shape) for shape in (3, (2, 1), 1)]
            choices = [*[slice(None)] * 4, slice(None, None, -2), int(random.integers(size)), *arrays]
            key.append(choices[random.integers(len(choices))])
        ours, plain = ours[(*key, ...)], plain[(*key, ...)]
        assert ours.shape == plain.shape
        close(copy.deepcopy(ours), plain)


def test_choosing_cells_leaves_the_matrices_on_demand():
    u = climate(100, 90).demog.build(plant)["U"]
    for chosen in u[[2, 0]], u[[2, 0], [5, 5, 1]], u[4, [1, 0]], u.T[..., [2, 0], [1]]:
        assert "made on demand" in repr(chosen.to_dataset())


def test_a_function_that_changes_in_a_way_that_cannot_be_copied_is_refused():
    class Settings:
        scale = 1

    made = xd.assemble(lambda x: Settings.scale * x[:, None, None], xr.DataArray(np.ones(70_000)), stages=1)
    Settings.scale = 2
    for use in made.demog.lambda_, made.load:
        with pytest.raises(xd.DemogError, match="no longer gives the matrices"):
            use()


def test_swapping_the_stage_dims_transposes_the_matrices():
    ds = climate(100, 90).demog.build(plant).rename(stage_to="stage_from", stage_from="stage_to")
    close(ds.demog.stable_stage()[0, 0], lapack(sum(written_out(ds["tas"].values[0, 0])).T)[1])


def test_a_negative_shared_part_is_refused_beside_bands():
    ds = climate(100, 90).demog.build(plant).assign(C=(ENTRY, -0.01 * np.eye(3)))
    with pytest.raises(xd.DemogError, match=r"C is -0\.01"):
        ds.demog.lambda_()


def test_a_dim_that_the_constructor_adds_counts_towards_the_chunks():
    with dask.config.set({"array.chunk-size": 2 * 8 * 9 * 500}):
        ds = climate(1000).chunk().demog.build(lambda tas: plant(tas + xr.DataArray(np.arange(10), dims="warming")))
    assert max(ds.chunks["lat"]) == 50


def test_parts_that_add_themselves(always_on_demand):
    def copied(a, add_to=None):
        return a + 0 if add_to is None else np.add(add_to, a, out=add_to)

    def growth(u, f):
        parts = (xd.assemble(copied, xr.DataArray(part, dims=["site", *ENTRY])) for part in (u, f))
        return xd.from_matrices(**dict(zip("UF", parts, strict=True))).demog.lambda_()

    u, f = written_out(np.array([5.0, NAN, 15]))
    close(growth(u, f), [roots(u[0] + f[0]), NAN, roots(u[2] + f[2])])
    u[2, 2], u[2, :, 2] = NAN, NAN  # F knows that stage, so it is not absent
    close(growth(u, f), [roots(u[0] + f[0]), NAN, NAN])
    with pytest.raises(xd.DemogError, match="F is -"):
        growth(u, -f)
    u, f = written_out(np.array([5.0, 10, 15]))
    f[1, 1, 0] = -0.01 * u[1, 1, 0]  # which U outweighs
    with pytest.raises(xd.DemogError, match=r"F is -.*site=1, stage_to=1, stage_from=0"):
        growth(u, f)


def test_draws_in_memory_stay_whole_while_the_lazy_dims_can_be_split():
    def warmed(warming, tas):
        return plant(warming + tas)

    warming = xr.DataArray(np.arange(10.0), dims="draw")
    with dask.config.set({"array.chunk-size": 2 * 8 * 9 * 500}):
        ds = climate(1000).chunk().demog.build(warmed, warming=warming)
    assert (ds["U"].chunksizes["draw"], max(ds["U"].chunksizes["lat"])) == ((10,), 50)
    assert ds["warming"].chunks is None
