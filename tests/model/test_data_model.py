import datetime

import numpy as np
import pandas as pd
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr

import xr_demog as xd
from tests.support import ENTRY, LESLIE, NAN, close, no_compute, random_parts, top_row_births
from xr_demog.model import slabs
from xr_demog.model.running import cutting

ROOT = 1.0899905360790787
STAGES = ["young", "mid", "old"]


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (LESLIE, {}),
        (np.array(LESLIE), {}),
        (np.ma.masked_invalid(LESLIE), {}),
        (pd.DataFrame(LESLIE, STAGES, STAGES).iloc[[2, 0, 1], ::-1], {}),
        (pd.DataFrame(LESLIE, columns=STAGES), {}),
        (xr.DataArray(LESLIE, dims=("a", "b")).T, {"stage_dims": ("a", "b")}),
        (xr.DataArray(np.array(LESLIE).T, dims=ENTRY), {"stage_dims": ENTRY[::-1]}),
    ],
)
def test_from_matrices_takes_every_form(matrix, options):
    ds = xd.from_matrices(matrix, stages=STAGES, **options)
    close(ds["A"].sel(stage_to=STAGES, stage_from=STAGES).transpose(*ENTRY), LESLIE)
    assert list(ds["stage_from"].values) == STAGES


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a matrix"),
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "not square"),
        ({"A": [[1, 2], [3]]}, "equal length"),
        ({"A": [["a", "b"], ["c", "d"]]}, "real numbers"),
        ({"A": np.ones((4, 2, 2))}, "dims="),
        ({"A": LESLIE, "dims": "site"}, "no matrix has such an axis"),
        ({"A": LESLIE, "stages": ["a", "b"]}, "needs 2"),
        ({"A": LESLIE, "stages": ["a", "b", "a"]}, "repeats the labels 'a'"),
        ({"U": LESLIE, "F": [[1]]}, "F has 1 values"),
        ({"A": xr.DataArray(LESLIE, dims=("a", "b"))}, "stage_dims"),
        ({"A": pd.DataFrame(LESLIE, list("abc"), list("abd"))}, "lacks: 'd'"),
        ({"A": np.ones((4, 2, 2)), "dims": "site", "coords": {"site": [1, 2]}}, "coords do not fit"),
        ({"A": LESLIE, "interval": 1}, "units of time"),
        ({"A": LESLIE, "interval": "3 m"}, "units of time"),
        ({"A": LESLIE, "interval": "-1 year"}, "positive"),
        ({"A": np.zeros((0, 0))}, "A has no stages"),
        ({"A": LESLIE, "coords": {"site": [1, 2]}}, "coords has 'site', which is not a dim of the matrices"),
        ({"A": xr.DataArray(LESLIE, dims=["to", "from"]), "stage_dims": ("to", "form")}, "Did you mean 'from'"),
        (
            {name: xr.DataArray(LESLIE, {"plot": name}, ENTRY) for name in "UF"},
            "The parts differ in a coord",
        ),
    ],
)
def test_from_matrices_refuses(arguments, message):
    with pytest.raises(xd.DemogError, match=message):
        xd.from_matrices(**arguments)


def test_parts_broadcast_and_are_computed_in_float64():
    u, f = random_parts(0, 4, (5,))
    ds = xr.Dataset(
        {"U": (("site", *ENTRY), u.astype("f4")), "F": (("year", *ENTRY), f[:2]), "C": (ENTRY, np.eye(4, dtype=int))}
    )
    total = u.astype("f4")[:, None] + f[:2] + np.eye(4)
    close(ds.demog.lambda_(), np.linalg.eigvals(total).real.max(axis=-1), rtol=1e-13)


@pytest.mark.parametrize("numbers", [1, 40, 200, 1000])
def test_slabs_cover_every_cell_once(monkeypatch, numbers):
    monkeypatch.setattr(cutting, "SLAB_NUMBERS", numbers)
    monkeypatch.setattr(slabs, "_PADDED_SLAB", (1, 1))
    a = sum(random_parts(1, 3, (4, 7, 5)))
    expected = np.linalg.eigvals(a).real.max(axis=-1)
    a[2, 3, 1, 0, 0] = expected[2, 3, 1] = NAN
    stored = np.ascontiguousarray(a.transpose(3, 4, 0, 1, 2))
    close(xr.DataArray(stored, dims=(*ENTRY, "x", "y", "z")).demog.lambda_(), expected)


@pytest.mark.parametrize("value", [-0.25, np.inf, -np.inf])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_bad_entry_is_named_even_in_a_missing_cell(value, lazy):
    ds = xd.examples.synthetic()
    ds["F"].loc["late", "ridge", 2017, "seedling"] = [NAN, 0, value]
    place = "species='late', site='ridge', year=2017, stage_to='seedling', stage_from='adult'"
    with no_compute():
        result = ds.chunk(year=3, site=2).demog.lambda_()
    with pytest.raises(xd.DemogError, match=f"F is {value} at {place}"):
        result.compute() if lazy else ds.demog.lambda_()


def test_unknown_is_not_absent():
    u, f = np.array([[0.5, 0], [0, 0]]), np.array([[1, NAN], [NAN, NAN]])
    ds = xd.from_matrices(U=u, F=f)
    assert np.isnan(ds.demog.lambda_())
    assert np.isnan(ds.demog.matrix().demog.lambda_())
    close(ds.demog.life_expectancy(), [2, 1])
    assert np.isnan(xd.from_matrices([[1, NAN, NAN], [NAN, 1, 1], [1, NAN, NAN]]).demog.lambda_())


def test_the_first_stage_is_the_first_present():
    a = np.full((4, 4), NAN)
    a[1:, 1:] = LESLIE
    close(xd.from_matrices(a).demog.reproductive_value(), [NAN, 1, 2.179981, 4.587196], rtol=1e-6)


def test_a_wins_over_its_parts_with_one_warning():
    ds = top_row_births([LESLIE] * 3, dims="site")
    ds["A"] = ds.demog.matrix() * xr.DataArray([1, 2, 3], dims="site")
    with pytest.warns(xd.DemogWarning, match="In 2 cells") as caught:
        close(ds.demog.lambda_(), ROOT * np.arange(1, 4))
    assert [warning.filename for warning in caught] == [__file__]
    with no_compute():
        lazy = ds.chunk().demog.lambda_()
    with pytest.warns(xd.DemogWarning, match="In 2 cells"):
        close(lazy, ROOT * np.arange(1, 4))
    close(ds.demog.net_reproductive_rate(), [1.25] * 3)
    assert list(ds.demog.diagnose()["parts_mismatch"]) == [False, True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: ds.demog.matrix().demog.life_expectancy(), r"ds.demog.split\(fertility="),
        (lambda ds: ds[["U"]].demog.lambda_(), "needs the reproduction matrix"),
        (lambda ds: ds.rename(U="u", F="f").demog.lambda_(), "No matrices found"),
        (lambda ds: ds.rename(stage_to="to").demog.lambda_(), "must have the dims"),
        (lambda ds: ds.isel(stage_to=[0, 1]).demog.lambda_(), "lacks: 2"),
        (lambda ds: ds.drop_vars("stage_to").demog.lambda_(), "only one of"),
        (lambda ds: ds.demog.lambda_(per="year"), "needs the length of a step"),
        (lambda ds: ds.demog.reproductive_value(scale="frist"), "Did you mean 'first'"),
        (lambda ds: ds.expand_dims(mode=2).demog.eigenvalues(), "uses the dim 'mode'"),
        (lambda ds: ds.assign(U=ds.U.assign_attrs(units="%")).demog.lambda_(), "has units '%'"),
        (lambda ds: ds.assign_attrs(demog_format=2).demog.lambda_(), "Upgrade"),
        (lambda ds: xd.lambda_(LESLIE), "xd.from_matrices"),
    ],
)
def test_errors_name_the_fix(call, message):
    with pytest.raises(xd.DemogError, match=message):
        call(top_row_births(LESLIE))


@pytest.mark.parametrize(
    ("interval", "days", "unit"),
    [
        ("6 months", 182.625, "month"),
        ("0.5 yr", 182.625, "year"),
        ("Week", 7, "week"),
        (datetime.timedelta(days=10), 10, "day"),
        (np.timedelta64(36, "h"), 1.5, "day"),
        (np.timedelta64(2, "Y"), 730.5, "year"),
        (pint.UnitRegistry().Quantity(2, "week"), 14, "week"),
        (xr.DataArray(3, attrs={"units": "d"}), 3, "day"),
        (xr.DataArray(3.0).pint.quantify("year"), 1095.75, "year"),
    ],
)
def test_interval_in_every_spelling(interval, days, unit):
    ds = xd.from_matrices(LESLIE, interval=interval)
    close(ds.demog.lambda_(per="day"), ROOT ** (1 / days))
    rate = ds.demog.growth_rate()
    assert rate.attrs["units"] == f"1/{unit}"
    close(pint.Quantity(float(rate), rate.attrs["units"]).m_as("1/day"), np.log(ROOT) / days)


def test_interval_may_vary_and_be_unknown():
    step = xr.DataArray(["2 years", "6 months", None], dims="site")
    ds = xd.from_matrices([[[2.0]], [[2.0]], [[1.0]]], dims="site", interval=step)
    close(ds.demog.lambda_(per="year"), [2**0.5, 4, NAN])
    with no_compute():
        lazy = ds.chunk(site=1).demog.growth_rate()
    with pytest.warns(xd.DemogWarning, match="interval is unknown"):
        close(lazy, [np.log(2) / 2, np.log(4), NAN])


def test_a_quantified_dataset_gives_plain_results():
    result = xd.examples.teasel().pint.quantify().demog.life_expectancy()
    xr.testing.assert_allclose(result, xd.examples.teasel().demog.life_expectancy())
    assert type(result.data) is type(result["interval"].data) is np.ndarray


def test_concat_keeps_each_order_and_converts_intervals():
    short = xd.from_matrices([[0, 2], [0.5, 0]], stages=["young", "old"], interval="6 months")
    full = top_row_births(LESLIE, stages=STAGES, interval="1 year")
    clonal = full.assign(C=full["F"]).assign_coords(site="bog")
    ds = xd.concat({"short": short, "full": full, "clonal": clonal}, "species")
    assert list(ds["stage_from"].values) == STAGES
    close(ds["interval"], [6, 12, 12])
    close(ds.demog.lambda_()[:2], [1, ROOT])
    close(ds.demog.net_reproductive_rate(), [NAN, 1.25, 2.5])
    assert ds["site"].values[2] == "bog"


def test_concat_takes_a_list_along_an_existing_dim():
    ds = xd.examples.synthetic()
    xr.testing.assert_identical(xd.concat([ds.isel(year=slice(4)), ds.isel(year=slice(4, None))], "year"), ds)


@pytest.mark.parametrize(
    ("first", "second", "merged"),
    [
        (["early", "mid", "winter"], ["early", "mid", "late", "winter"], ["early", "mid", "late", "winter"]),
        ([11, 12, 1], [10, 11, 12], [10, 11, 12, 1]),
        ([2005, 2007], [2001, 2006], [2001, 2005, 2006, 2007]),
    ],
)
def test_concat_keeps_the_order_of_batch_dims(first, second, merged):
    models = [
        xd.from_matrices(np.ones((len(labels), 1, 1)), dims="season", coords={"season": labels})
        for labels in (first, second)
    ]
    assert list(xd.concat(models, "site")["season"].values) == merged


def test_concat_of_unlike_models_lazily(tmp_path):
    grid = xd.examples.synthetic().assign_coords(height=("site", [1.0, 2, 3])).chunk(site=1)
    with no_compute():
        ds = xd.concat([grid, xd.from_matrices(LESLIE, interval="2 years"), grid], pd.Index(list("abc"), name="study"))
    close(ds.demog.lambda_(per="year").sel(study="b"), np.full((2, 3, 10), ROOT**0.5))
    ds.demog.stable_stage().to_netcdf(tmp_path / "mixed_labels.nc")
    with pytest.raises(xd.DemogError, match="'rain' in different units"):
        xd.concat([grid.assign(rain=((), 1, {"units": unit})) for unit in ("mm", "cm")], "study")


def test_a_range_index_holds_labels_unless_it_is_the_default():
    backwards = pd.RangeIndex(2, 0, -1)
    ds = xd.from_matrices(pd.DataFrame([[0.5, 0.3], [0, 2]], backwards, [1, 2]))
    close(ds["A"], [[0, 2], [0.5, 0.3]])
    close(ds.demog.project(pd.Series([7, 9], backwards), steps=0), [[9, 7]])
    ages = pd.RangeIndex(0, 15, 5)
    assert list(xd.constructors.birth_flow(pd.Series([1, 0.5, 0], ages), [0, 1, 0])["stage_to"]) == [0, 5]


def test_an_interval_among_the_data_variables_is_kept():
    ds = xd.from_matrices(LESLIE, interval="5 years").reset_coords("interval")
    close(ds.demog.matrix().demog.growth_rate(), np.log(ROOT) / 5)


def test_an_empty_lazy_selection():
    assert xd.examples.synthetic().isel(year=[]).chunk().demog.lambda_().compute().shape == (2, 3, 0)


def test_entries_that_vary_are_not_taken_for_rows():
    s = xr.DataArray([0.4, 0.8], dims="site")
    for options in {}, {"dims": "site"}:
        with pytest.raises(xd.DemogError, match="entries of A vary along 'site'"):
            xd.from_matrices([[0 * s, 3 * s], [s, 0.2 * s]], **options)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda ds: ds.demog.ltre(dim="site"),
        lambda ds: ds.demog.ltre(dim="site", covariate="site"),
        lambda ds: ds.demog.ltre(dim="site", covariate=ds["site"] ** 2),
        lambda ds: ds.demog.ltre(reference=ds.isel(year=0), method="exact"),
        lambda ds: ds.demog.collapse([["seedling"], ["juvenile", "adult"]]),
        lambda ds: xd.concat([ds.isel(site=[0]), ds.isel(site=[1, 2])], "site"),
    ],
)
def test_labels_that_are_quantities(analysis):
    ds = xd.examples.synthetic().isel(species=0).assign_coords(site=("site", [1.0, 2, 4], {"units": "m"}))
    found = analysis(ds.pint.quantify())
    for name, expected in analysis(ds).items():
        close(found[name], expected)


def test_a_slope_on_labels_that_are_quantities():
    site = xr.DataArray([1.0, 2, 4], {"site": ("site", [1.0, 2, 4], {"units": "m"})})
    found = (xd.from_matrices(LESLIE) * site).pint.quantify().demog.ltre(dim="site", covariate="site")
    close(found["contribution"].sum(), ROOT)
    assert found["contribution"].units == "1/meter"


def test_dims_that_an_analysis_cannot_work_with_are_refused():
    years = xd.from_matrices([LESLIE] * 2, dims="year")
    with pytest.raises(xd.DemogError, match="The dim 'year' is empty"):
        years.isel(year=[]).demog.average("year")
    with pytest.raises(xd.DemogError, match="uses the dim 'step' itself"):
        years.rename(year="step").demog.project([1, 1, 1], along="step")
    with pytest.raises(xd.DemogError, match="interval varies by stage"):
        years.assign_coords(interval=("stage_from", [1, 2, 3], {"units": "day"})).demog.growth_rate()
