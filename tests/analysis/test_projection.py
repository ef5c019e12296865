import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import xr_demog as xd
from tests.support import (
    DEFECTIVE,
    LESLIE,
    NAN,
    PERIODIC,
    POST_REPRODUCTIVE,
    REPEATED,
    close,
    lapack,
    models,
    no_compute,
    ones,
    random_parts,
)


def test_fibonacci():
    ds = xd.from_matrices([[1, 1, 0], [1, 0, 0], [0, 1, 0]])
    assert list(ds.demog.project({0: 1}, steps=8).sel(stage=0)) == [1, 1, 2, 3, 5, 8, 13, 21, 34]
    close(ds.demog.lambda_(), (1 + 5**0.5) / 2)


@given(models)
def test_a_long_projection_grows_by_lambda_and_is_the_sum_of_its_modes(ds):
    root = lapack(ds.demog.matrix())[0]
    numbers = (ds / root).demog.project(ones(ds), steps=20_000)
    close(numbers[-1].sum(), numbers[-2].sum(), rtol=1e-6)
    modes = (ds / root).demog.modes(ones(ds))
    if modes["coefficient"].notnull().all():
        close(
            (modes["coefficient"] * modes["eigenvalue"] ** 5 * modes["eigenvector"]).sum("mode"), numbers[5], rtol=1e-7
        )


def test_modes_start_with_the_stable_stage_and_are_nan_if_defective():
    _, w, v = lapack(LESLIE)
    first = xd.from_matrices(LESLIE).demog.modes([1, 2, 3]).isel(mode=0)
    close([*first["eigenvector"], first["coefficient"]], [*w, v @ [1, 2, 3]])
    for matrix in REPEATED, [[0, 0], [1, 0]]:
        assert xd.from_matrices(matrix).demog.modes(np.ones(len(matrix)))["coefficient"].isnull().all()
    close(xd.from_matrices(np.eye(2)).demog.modes([2, 2])["coefficient"], 2)


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(2001, 2006),
        pd.date_range("2001", periods=5, freq="YS"),
        xr.date_range("2001", periods=5, freq="YS", calendar="noleap", use_cftime=True),
    ],
)
def test_a_sequence_keeps_its_time(labels):
    a = sum(random_parts(0, 2, (4,)))
    a[2, 0, 0] = NAN
    ds = xd.from_matrices(a, dims="time", coords={"time": labels[:4]}, stages=["a", "b"])
    start = xr.DataArray([[0, 1], [2, 0]], {"stage": ["b", "a"], "plot": [7, 8]}, ("stage", "plot"))
    found = ds.demog.project(start, along="time")
    assert (found["time"].values == np.asarray(labels)).all()
    close(found.sel(plot=7, step=2), a[1] @ a[0] @ [2, 0])
    assert found.sel(step=[3, 4]).isnull().all()


def test_regulation_leads_to_the_stable_stage_and_the_equilibrium():
    crowding = xr.DataArray([0.01, 0.001], dims="soil")
    with no_compute():
        found = (
            xd.from_matrices(LESLIE)
            .chunk()
            .demog.project([1, 0, 0], steps=600, density=lambda n: 1 / (1 + crowding * n))
        )
    root, w, _ = lapack(LESLIE)
    close(found.isel(step=-1), np.outer((root - 1) / crowding, w))
    close(found.isel(step=1), np.outer(1 / (1 + crowding), [0, 0.5, 0]))


def test_the_clone_with_the_higher_lambda_takes_over():
    ds = xd.from_matrices([LESLIE, 1.05 * np.array(LESLIE)], dims="clone").chunk(clone=1)
    found = ds.demog.project([1, 1, 1], steps=700, density=lambda n: 1 / (1 + 0.01 * n.sum("clone")))
    close(found.isel(step=-1).sum("stage"), [0, (1.05 * lapack(LESLIE)[0] - 1) / 0.01], atol=1e-9)


@given(models)
def test_transients_agree_with_a_plain_loop(ds):
    a = ds.demog.matrix().values + 0.02
    root, w, v = lapack(a)
    states = [np.eye(len(a))[0]]
    for _ in range(3000):
        states.append(a @ states[-1] / root)
    sizes, found = np.sum(states, axis=1), xd.from_matrices(a).demog.transients(n0=5 * states[0])
    late = np.flatnonzero(np.abs(sizes[1:] / sizes[:-1] - 1) > 0.01)
    distance = np.abs(np.sum(states - v[0] * w, axis=0)).sum()
    expected = [sizes[1], v[0], sizes.max(), sizes.min(), 1 - w[0], distance, late[-1] + 1 if late.size else 0]
    close(list(found.values()), expected, rtol=1e-7, atol=1e-7)

    columns = np.array(
        [(r - 1) * np.linalg.inv(r * np.eye(len(a)) - a / root).sum(axis=0) for r in 1 + np.logspace(-7, 6, 1500)]
    )
    bounds = xd.from_matrices(a).demog.transients()
    close([bounds["kreiss_upper"], bounds["kreiss_lower"]], [columns.max(), columns.min()], rtol=1e-4)


def test_a_periodic_population_never_converges():
    found = xd.from_matrices(PERIODIC).demog.transients(n0=[0, 0, 1])
    close([found["max_amplification"], found["max_attenuation"], found["convergence_time"]], [6, 1, np.inf])


@pytest.mark.parametrize(
    ("n0", "options", "message"),
    [
        ([1, 1], {"steps": 1}, "The list has 2 values"),
        ([1, -1, 0], {"steps": 1}, "n0 is -1.0 at stage=1"),
        (5, {"steps": 1}, "a value for each stage"),
        ([1, 1, 1], {}, "steps="),
        ([1, 1, 1], {"steps": 1.5}, "whole number"),
        ([1, 1, 1], {"along": "year"}, "Unknown dim"),
        ([1, 1, 1], {"steps": 2, "density": lambda n: 1 - n}, "cannot be negative"),
    ],
)
def test_refusals(n0, options, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.from_matrices(LESLIE).demog.project(n0, **options)


def test_a_mapping_may_hold_arrays():
    found = xd.from_matrices(LESLIE).demog.project({2: xr.DataArray([1, 2], dims="plot"), 0: 4}, steps=1)
    close(found.isel(step=1), [[5, 2, 0], [10, 2, 0]])


def test_a_sequence_cannot_be_called_step():
    with pytest.raises(xd.DemogError, match="uses the dim 'step'"):
        xd.from_matrices([LESLIE], dims="step").demog.project([1, 1, 1], along="step")


def test_a_nearly_periodic_population_settles():
    a = np.array([[0, 5], [0.3, 0.001]])
    found = xd.from_matrices(a).demog.transients(n0=[1, 0])
    close([found["max_amplification"], found["max_attenuation"]], [1, 0.3 / lapack(a)[0]])


def test_the_other_modes_of_a_defective_matrix_exist():
    """Two ages past reproduction; and two stages with one rate that are not linked, and so no defect."""
    a = np.zeros((6, 6))
    a[:4, :4], a[4, 0], a[5, 1], a[4, 4], a[5, 5] = POST_REPRODUCTIVE, 0.1, 0.2, 0.6, 0.6
    start = np.arange(1.0, 7)
    found = xd.from_matrices(a).demog.modes(start)
    assert list(found["coefficient"].isnull()) == list(found["eigenvalue"] == 0) == [False] * 4 + [True] * 2
    for t in 2, 5:
        total = (found["coefficient"] * found["eigenvalue"] ** t * found["eigenvector"]).sum("mode")
        close(total, np.linalg.matrix_power(a, t) @ start)
    _, w, v = lapack(DEFECTIVE)
    found = xd.from_matrices(DEFECTIVE).demog.modes([1, 2, 3])
    close([*found["coefficient"], *found["eigenvector"][0]], [v @ [1, 2, 3], NAN, NAN, *w])


def test_every_mode_that_is_given_is_right_however_defective_the_matrix():
    """Against the spectral projector, from a contour integral around each eigenvalue."""
    random = np.random.default_rng(0)
    a = random.choice([0.4, 0.5, 0.8, 1.6], (600, 6, 6)) * (random.random((600, 6, 6)) < 0.2)
    a[0, :3, :3], a[0, 3:], a[0, :, 3:] = [[0, 1.6, 0], [0.4, 0, 0], [0, 0.5, 0.8]], 0, 0
    start, turn = np.arange(1.0, 7), 0.01 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    found = xd.from_matrices(a, dims="cell").demog.modes(start)
    terms = (found["coefficient"] * found["eigenvector"]).values
    for matrix, values, own in zip(a, found["eigenvalue"].values, terms, strict=True):
        for value in values:
            same = np.abs(values - value) < 1e-3
            if np.abs(values - value)[~same].min(initial=1) < 0.05:
                continue
            around = np.linalg.inv((value + turn)[:, None, None] * np.eye(6) - matrix)
            projector = (around * turn[:, None, None]).mean(axis=0)
            defective = np.abs((matrix - value * np.eye(6)) @ projector).max() > 1e-3
            defective |= same.sum() > 1 and np.isnan(own[same]).all()  # LAPACK may miss a repeated one's directions
            close(own[same].sum(axis=0), NAN * start if defective else projector @ start, rtol=1e-5, atol=1e-5)


def test_a_start_may_stop_short_of_absent_stages_or_use_the_authors_names():
    both = xd.concat([xd.from_matrices([[0, 2], [0.5, 0.1]]), xd.from_matrices(np.eye(3))], "model")
    both = both.assign_coords(MatrixClassAuthor=(("model", "stage"), [["seed", "adult", ""], ["a", "b", "c"]]))
    for start in [4, 10], {"adult": 10, "seed": 4}:
        close(both.isel(model=0).demog.project(start, steps=1)[1], [20, 3, np.nan])
    with pytest.raises(xd.DemogError, match="needs one for every stage"):
        both.demog.project([4, 10], steps=1)
