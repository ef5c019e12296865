import pytest
import xarray as xr
from scipy.special import expit

import xr_demog as xd

DS = xr.Dataset(
    {"tas": (("site", "year"), [[4.0, 9], [12, 15]]), "b": ("term", [3, -0.2]), "unused": ("site", [1.0, 2])},
    {"site": ["bog", "fen"], "term": ["intercept", "tas"]},
)


def plant(survival):
    return xd.constructors.size_based(xr.DataArray([0.5, 0.8, 0.95], dims="stage") * survival, 0.3, [0, 0.5, 3])


def sound(tas, b, unused):
    return plant(expit(b.sel(term="intercept", drop=True) + b.sel(term="tas", drop=True) * tas))


def changes_its_input(tas):
    tas -= 1
    return plant(expit(tas))


def by_axis(tas):
    return plant(expit(0.1 * tas) * (1 if tas.dims[0] == "site" else 0.9))


FAULTS = [
    ("inputs", changes_its_input, {}),
    ("independent cells", lambda tas: plant(expit(tas - tas.mean("year"))), {}),
    ("labels", lambda tas, b: plant(expit(b[0].drop_vars("term") + b[1].drop_vars("term") * tas)), {}),
    ("labels", by_axis, {}),
    ("missing cells", lambda tas: plant(expit(0.1 * tas.fillna(0))), {}),
    ("missing cells", lambda tas: plant(xr.where(tas > 10, 0.5, 0.9)), {}),
    ("laziness", lambda tas: plant(tas.copy(data=expit(0.1 * tas.values))), {}),
    ("round trip", lambda tas, *, shape: plant(shape(0.1 * tas)), {"shape": expit}),
    ("round trip", lambda tas, *, limits: plant(expit(0.1 * tas) * (limits == (0, 1))), {"limits": (0, 1)}),
    ("derivatives", lambda tas: plant(expit(0.1 * abs(tas - 9) + 0.01 * tas)), {}),
]


def test_sound_constructors_pass():
    xd.testing.check_constructor(sound, DS)
    sigma = xr.DataArray([[0.5, 1, 0.9], [0.4, 0.7, 0]], dims=["site", "stage"])
    xd.testing.check_constructor("size_based", xr.Dataset(), sigma=sigma, gamma=[1, 0.5, 0], fertility=[0, 1, 3])
    table = xd.examples.life_table()
    table["maternity"] = table["maternity"] * xr.DataArray([1, 2], dims="site")
    xd.testing.check_constructor("birth_flow", table)


@pytest.mark.parametrize(("check", "constructor", "arguments"), FAULTS)
def test_each_fault_is_caught(check, constructor, arguments):
    with pytest.raises(AssertionError, match=f"fails the check of {check}"):
        xd.testing.check_constructor(constructor, DS, **arguments)


def test_one_cell_would_show_nothing():
    with pytest.raises(xd.DemogError, match="at least two cells"):
        xd.testing.check_constructor(sound, DS.isel(site=0, year=0))


def test_a_missing_package_is_not_blamed_on_the_constructor():
    def needs_more_when_lazy(tas):
        if tas.chunks:
            raise ImportError("No module named 'flox'")
        return plant(expit(0.1 * tas))

    with pytest.raises(ImportError, match="flox"):
        xd.testing.check_constructor(needs_more_when_lazy, DS)
