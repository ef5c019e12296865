"""Projections in which the constructor is called again at each step."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_demog as xd
from tests.density.models import BEETLE_FEEDBACK, BEETLE_RULES, BEETLES, MATING, allee, by_stage, two_sexes
from tests.support import NAN, close, no_compute

SEXES = xr.Dataset().demog.build(two_sexes, males=0.5)
WEATHER = xr.DataArray([[1.0, 4, 2, 7, 3], [5, 1, 1, 2, 6]], {"site": ["a", "b"], "year": np.arange(2001, 2006)})
START = np.array([20.0, 8])


def plant(rain, N):
    return xd.constructors.leslie(by_stage([0, 1], 0.5, 0.6), by_stage([0, 1], 0, 2 * np.exp(-0.004 * rain * N)))


def plain(rains):
    states = [START]
    for rain in rains:
        states.append(np.array([[0, 2 * np.exp(-0.004 * rain * states[-1].sum())], [0.5, 0.6]]) @ states[-1])
    return np.array(states)


def built(constructor, rain=WEATHER, **more):
    return rain.rename("rain").demog.build(constructor, **{"N": 0} | more)


@pytest.mark.parametrize("options", [{"density": BEETLE_RULES}, BEETLE_FEEDBACK], ids=["rules", "feedback"])
def test_flour_beetles_follow_their_equations(options):
    states = [(250, 5, 100)]
    for _ in range(20):
        larvae, pupae, adults = states[-1]
        born = 6.598 * adults * np.exp(-0.01209 * larvae - 0.01155 * adults)
        states.append((born, 0.7945 * larvae, pupae * np.exp(-0.0047 * adults) + 0.992271 * adults))
    close(BEETLES.demog.project(states[0], steps=20, **options), states)


def test_two_sexes_grow_at_their_rate_even_from_young_alone():
    found = SEXES.demog.project([10, 0, 0], steps=120, **MATING).values
    close(found[1], [0, 2.5, 2.5])
    close(found[-1] / found[-2], 1.25, 1e-8)
    close(found[-1] / found[-1].sum(), np.array([9, 5, 3]) / 17, 1e-8)
    close(SEXES.demog.project([0, 0, 0], steps=2, **MATING), np.zeros((3, 3)))


def test_a_population_that_dies_out_stays_extinct_and_known():
    risk = SEXES.demog.quasi_extinction(
        [1, 1, 0], threshold=0, steps=25, demographic=True, replicates=200, seed=1, **MATING
    )
    assert 0.5 < risk.probability[-1] < 1


@pytest.mark.parametrize("lazy", [False, True])
def test_along_a_sequence_and_over_sites(lazy):
    with no_compute():
        model = built(plant, WEATHER.chunk(site=1) if lazy else WEATHER)
        found = model.demog.project(START, along="year", feedback={"N": 1}, constructor=plant)
    assert found.dims == ("site", "step", "stage")
    close(found, [plain(rains) for rains in WEATHER.values])


@pytest.mark.parametrize(
    "window",
    [lambda x: x.shift(year=1, fill_value=2), lambda x: x / x.max(), lambda x: x.clip(max=x.quantile(0.9).item())],
    ids=["lag", "share of the most", "extremes cut"],
)
def test_a_constructor_that_looks_at_other_times_gets_them(window):
    def lagged(rain, N):
        return plant(window(rain), N)

    model, options = built(lagged), {"feedback": {"N": 1}, "constructor": lagged}
    close(model.demog.project(START, along="year", **options), [plain(rains) for rains in window(WEATHER).values])
    drawn = {"dim": "year", "steps": 4, "replicates": 3, "seed": 2}
    rule = xd.density.ricker(0.004 * window(WEATHER), on="F")
    close(model.demog.simulate(START, **drawn, **options), model.demog.simulate(START, **drawn, density=rule))


@pytest.mark.parametrize("shared", [True, False])
def test_drawn_years_bring_their_own_parameters(shared):
    model, drawn = built(plant), {"dim": "year", "steps": 3, "replicates": 40, "seed": 2, "shared": shared}
    found = model.demog.simulate(START, feedback={"N": 1}, constructor=plant, **drawn)
    marked = xd.from_matrices(A=[[1.0]]) * (xr.ones_like(WEATHER) * xr.DataArray(np.arange(1, 6), dims="year"))
    sizes = marked.demog.simulate([1], **drawn).values[..., 0]  # the same seed draws the same years without density
    years = np.rint(sizes[..., 1:] / sizes[..., :-1]).astype(int) - 1
    close(found, [[plain(rains[own]) for own in years[site]] for site, rains in enumerate(WEATHER.values)])


def test_a_function_joins_species_and_adds_a_dim():
    model, overlap = built(plant, WEATHER.isel(year=0, drop=True)), xr.DataArray([0, 1], {"overlap": [0, 1]})

    def neighbours(n):
        return (1 - overlap) * n.sum("stage") + overlap * n.sum(["stage", "site"])

    for ds in model, model.chunk(site=1):
        found = ds.demog.project(START, steps=1, feedback={"N": neighbours}, constructor=plant)
        close(found.isel(step=1), [[plain([k * rain])[1] for k in (1, 2)] for rain in (1, 5)])


def test_a_constructor_joins_cells_only_if_no_chunk_divides_them():
    def shared(rain, N):
        return plant(rain, N.mean())

    start, rain = (
        xr.DataArray([1, 3, 5, 7], dims="site") * by_stage([0, 1], *START),
        xr.DataArray([1.0] * 4, dims="site"),
    )
    options = {"steps": 1, "feedback": {"N": 1}, "constructor": shared}
    expected = start.values[:, 1] * 2 * np.exp(-0.004 * 4 * START.sum())
    close(built(shared, rain).demog.project(start, **options)[:, 1, 0], expected)
    close(built(shared, rain.chunk(2), N=0 * rain).demog.project(start, **options)[:, 1, 0], expected)
    with pytest.raises(xd.DemogError, match="Chunks cannot do that"):
        built(shared, rain.chunk(2)).demog.project(start, **options).compute()


def test_a_parameter_by_stage_a_default_and_units():
    @xd.expects(N="1/ha")
    def shaded(N, taller=0):
        return xd.constructors.leslie(by_stage([0, 1], 0.5, 0.6) / (1 + taller), by_stage([0, 1], 0, 2 / (1 + N)))

    model = xr.Dataset().demog.build(shaded, N=xr.DataArray(0.0, attrs={"units": "1/ha"}))
    start = xr.DataArray(START, dims="stage", attrs={"units": "1/km**2"})
    feedback = {"N": 1, "taller": lambda n: n.sum("stage") - n.cumsum("stage")}
    found = model.demog.project(start, steps=1, feedback=feedback, constructor=shaded)
    close(found[1], [16 / 1.28, 10 / 9 + 4.8])
    at_rest = model.demog.equilibrium(n0=start, feedback=feedback, constructor=shaded)
    young, old = at_rest.abundance.values
    close([young, old], [2 * old / (1 + (young + old) / 100), 0.5 * young / (1 + old) + 0.6 * old])
    crowd = 1 + (young + old) / 100
    jacobian = [
        [-old / 50 / crowd**2, 2 / crowd - old / 50 / crowd**2],
        [0.5 / (1 + old), 0.6 - 0.5 * young / (1 + old) ** 2],
    ]
    close(at_rest.jacobian_radius, np.abs(np.linalg.eigvals(jacobian)).max(), 1e-7)


def test_missing_cells_stay_missing():
    found = built(plant, xr.DataArray([2, NAN], dims="site")).demog.project(
        START, steps=2, feedback={"N": 1}, constructor=plant
    )
    close(found, [plain([2, 2]), np.full((3, 2), NAN)])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"feedback": {"n": 1}}, "Choose from: 'rain', 'N'"),
        (None, {"feedback": "N"}, "must map"),
        (None, {"feedback": {"N": None}}, "is None"),
        (None, {"feedback": {"N": lambda n: None}}, r"feedback\['N'\] must be a number"),
        (None, {"feedback": None}, "Give both"),
        (None, {"constructor": None}, "constructor=function"),
        (None, {"constructor": allee}, "does not fit"),
        (None, {"feedback": {"N": lambda n: n.sum()}}, "sum over 'stage' alone"),
        (None, {"feedback": {"N": lambda n: -1e6 * n.sum("stage")}}, "At step 0, with the numbers fed back: fertility"),
        (xr.Dataset.drop_attrs, {"constructor": None}, "no record"),
        (lambda ds: ds.assign(U=0.9 * ds["U"]), {}, "not what the constructor"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_unfit_feedback_is_refused(change, options, message):
    model = built(plant) if change is None else change(built(plant))
    with pytest.raises(xd.DemogError, match=message):
        model.demog.simulate(START, dim="year", steps=2, **{"feedback": {"N": 1}, "constructor": plant} | options)


@pytest.mark.parametrize("first", [None, {"year": 2004}])
def test_several_dims_of_environments_and_a_first_one(first):
    drawn = {"dim": ["year", "site"], "steps": 3, "replicates": 30, "seed": 2, "first": first}
    sizes = (xd.from_matrices(A=[[1.0]]) * WEATHER).demog.simulate([1], **drawn).values[..., 0]
    expected = [plain(rains) for rains in sizes[:, 1:] / sizes[:, :-1]]
    close(built(plant).demog.simulate(START, feedback={"N": 1}, constructor=plant, **drawn), expected)
    close(built(plant).demog.simulate(START, density=xd.density.ricker(0.004 * WEATHER, on="F"), **drawn), expected)
    varying = xd.from_matrices(U=[[0, 0], [0.5, 0.6]], F=[[0, 2], [0, 0]])
    varying["F"] = varying["F"] * WEATHER
    free = varying.demog.simulate(START, **drawn)
    xr.testing.assert_allclose(varying.demog.simulate(START, density=xd.density.ricker(0, on="F"), **drawn), free)


def interacting(dim):
    """Rain, relative to its mean, matters only once there are more than 5 adults."""

    def constructor(rain, N):
        return plant(rain / rain.mean(dim), (N - 5).clip(min=0))

    return constructor


def test_an_anomaly_that_does_not_show_at_first_is_still_taken_over_all_the_years():
    relative, rain = interacting(None), WEATHER[0]
    found = built(relative, rain).demog.project([40, 0], along="year", feedback={"N": [0, 1]}, constructor=relative)
    states = [np.array([40.0, 0])]
    for now in rain.values / rain.values.mean():
        states.append([[0, 2 * np.exp(-0.004 * now * max(states[-1][1] - 5, 0))], [0.5, 0.6]] @ states[-1])
    close(found, states)


@pytest.mark.parametrize("analysis", [xd.equilibrium, lambda ds, **more: xd.project(ds, START, steps=2, **more)])
def test_an_anomaly_that_does_not_show_in_the_stored_matrices_is_not_taken_by_chunk(analysis):
    options = {"feedback": {"N": 1}, "constructor": interacting("site")}
    model = built(options["constructor"], WEATHER[:, :1])
    with pytest.raises(xd.DemogError, match=r"chunk\({'site': -1}\)"):
        analysis(model.chunk(site=1), **options).compute()
    if analysis is not xd.equilibrium:
        xr.testing.assert_allclose(analysis(model.chunk(site=-1), **options), analysis(model, **options))


def test_a_model_that_was_stored_in_single_precision():
    model = built(plant, N=7).astype(np.float32)
    found = model.demog.project(START, along="year", feedback={"N": 1}, constructor=plant)
    close(found, [plain(rains) for rains in WEATHER.values])


def test_what_a_function_returns_is_aligned_by_label():
    feedback = {"N": lambda n: n.sum("stage").sel(site=["b", "a"])}
    found = built(plant).demog.project(START, along="year", feedback=feedback, constructor=plant)
    close(found, [plain(rains) for rains in WEATHER.values])


@xd.expects(N="1/ha")
def per_hectare(N):
    return plant(1, N)


PER_KM2 = xr.DataArray(100 * START, dims="stage", attrs={"units": "1/km**2"})


def test_a_function_must_give_the_units_of_its_parameter():
    model = xr.Dataset().demog.build(per_hectare, N=xr.DataArray(0.0, attrs={"units": "1/ha"}))

    def project(function):
        return model.demog.project(PER_KM2, steps=3, feedback={"N": function}, constructor=per_hectare)

    for function in lambda n: n.sum("stage", keep_attrs=True), lambda n: n.sum("stage", keep_attrs=False):
        with pytest.raises(xd.DemogError, match=r"assign_attrs\(units='1/ha'\)"):
            project(function)
    close(project(lambda n: (n.sum("stage") / 100).assign_attrs(units="1/ha")), 100 * plain([1] * 3))
    total = model.demog.equilibrium(feedback={"N": 1}, constructor=per_hectare).total
    assert (float(total), total.units) == (pytest.approx(np.log(2.5) / 0.004), "1/hectare")


def test_a_sum_is_converted_to_what_the_constructor_expects_though_built_from_a_plain_number():
    with pytest.warns(xd.DemogWarning, match="no units"):
        model = xr.Dataset().demog.build(per_hectare, N=0)
    close(model.demog.project(PER_KM2, steps=3, feedback={"N": 1}, constructor=per_hectare), 100 * plain([1] * 3))


def test_a_flag_may_differ_between_the_chunks():
    def watered(wet, N):
        return plant(xr.where(wet, 4, 1), N)

    ds = xr.Dataset({"wet": ("site", [True, False])}).chunk(site=1).demog.build(watered, N=0)
    found = ds.demog.project(START, steps=3, feedback={"N": 1}, constructor=watered)
    close(found.transpose("site", "step", "stage"), [plain([4] * 3), plain([1] * 3)])


def test_a_constructor_that_adds_the_years_itself_gives_each_step_its_own():
    def scheduled(N):
        return plant(WEATHER.sel(site="a", drop=True), N)

    found = (
        xr.Dataset()
        .demog.build(scheduled, N=0)
        .demog.project(START, along="year", feedback={"N": 1}, constructor=scheduled)
    )
    close(found, plain(WEATHER.values[0]))


def test_an_error_of_the_constructor_s_own_is_passed_on():
    def fragile(rain, N):
        if (N > 0).any():
            raise ZeroDivisionError("too many")
        return plant(rain, N)

    with pytest.raises(ZeroDivisionError, match="too many"):
        built(fragile).demog.project(START, steps=2, feedback={"N": 1}, constructor=fragile)


def test_a_constructor_that_no_longer_gives_a_part_is_refused():
    def whole(rain, N):
        return xd.matrix(plant(rain, N))

    with pytest.raises(xd.DemogError, match=r"no longer gives this model's matrices.*needs 'U', 'F'.*only 'A'"):
        built(plant).demog.simulate(START, steps=2, feedback={"N": 1}, constructor=whole, demographic=True)


def test_a_size_in_units_that_do_not_convert_is_refused():
    model, start = built(plant, N=xr.DataArray(0.0, attrs={"units": "kg"})), xr.DataArray(START, dims="stage")
    with pytest.raises(xd.DemogError, match="N has units 'kg', but the size that is fed back has 'm'"):
        model.demog.project(start.assign_attrs(units="m"), steps=1, feedback={"N": 1}, constructor=plant)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda n: pd.Series([1, 2], ["x", "y"]), "is a Series. Name its index"),
        (lambda n: n.rename(stage="stage_to"), "cannot vary along 'stage_to'"),
        (lambda n: n.sum("stage").expand_dims([] if n.max() == 1 else ["late"]), "'late', which it did not have"),
    ],
)
def test_a_function_whose_dims_cannot_be_placed_is_refused(function, message):
    with pytest.raises(xd.DemogError, match=message):
        built(plant).demog.project(START, steps=1, feedback={"N": function}, constructor=plant)


def test_a_value_along_a_dim_that_the_constructor_has_joined_is_warned_of():
    def pooled(rain, N):
        return plant(rain.mean("site"), N)

    model, capacity = built(pooled, WEATHER.isel(year=0, drop=True)), xr.DataArray([5.0, 1e3], {"site": ["a", "b"]})
    with pytest.warns(xd.DemogWarning, match="varies along 'site', which the model's constructor has joined"):
        found = model.demog.project(START, steps=1, density=xd.density.ceiling(capacity))
    close(found.sum("stage").isel(step=1), [5, 30.8])


def test_a_share_of_flags_over_all_the_sites_is_not_taken_by_chunk():
    def shared(wet, N):
        return plant(wet / wet.sum("site"), N)

    ds = xr.Dataset({"wet": ("site", [True, True])}).chunk(site=1).demog.build(shared, N=0)
    with pytest.raises(xd.DemogError, match="mixes cells along 'site'"):
        ds.demog.project(START, steps=1, feedback={"N": 1}, constructor=shared).compute()


def test_a_series_from_a_function_runs_along_the_one_dim_that_has_its_labels():
    def run(model, sizes):
        return model.demog.project(START, steps=1, feedback={"N": lambda n: sizes}, constructor=plant)

    model, sizes = built(plant, WEATHER.sel(year=2001, drop=True)), pd.Series({"b": 10.0, "a": 50})
    close(run(model, sizes).isel(step=1, stage=0), 16 * np.exp(-0.004 * np.array([1 * 50, 5 * 10])))
    twice = model.expand_dims(plot=["a", "b"])
    with pytest.raises(xd.DemogError, match="Name its index"):
        run(twice, sizes)
    found = run(twice, sizes.rename_axis("plot")).isel(step=1, stage=0).transpose("plot", "site")
    close(found, 16 * np.exp(-0.004 * np.outer([50, 10], [1, 5])))
