"""The squares, numbers and colours of a matrix, and the bars of an LTRE."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import colors

import xr_demog as xd
from tests.plot.reading import texts, words
from tests.support import ENTRY, LESLIE, NAN, close


def entries(values, **attrs):
    return xr.DataArray(np.array(values, float), dims=ENTRY, attrs=attrs)


def test_each_number_stands_in_its_square_and_zeros_are_blank():
    values = [[0, 1, 5], [0.5, 0, 0], [0, NAN, 0.25]]
    ax = xd.plot.matrix(entries(values).assign_coords(stage_to=list("abc"), stage_from=list("abc")).transpose())
    found = {text.get_text(): text.get_position() for text in ax.texts}
    assert found == {"1": (1, 0), "5": (2, 0), "0.5": (0, 1), "?": (1, 2), "0.25": (2, 2)}
    close(ax.images[0].get_array().filled(-1), [[-1, 1, 5], [0.5, -1, -1], [-1, -1, 0.25]])
    close(ax.images[0].get_extent(), [-0.5, 2.5, 2.5, -0.5])
    close([ax.get_xticks(), ax.get_yticks()], [[0, 1, 2]] * 2)
    assert texts(ax.get_xticklabels()) == texts(ax.get_yticklabels()) == ["a", "b", "c"]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("from", "to", "")
    assert [text.get_text() for text in ax.texts if text.get_color() == "white"] == ["5"]


def test_numbers_are_written_in_few_characters():
    values = [[123456, 1e5, 12345.6, 100.4], [12.345, 0.12345, 0.012345, 0.001], [0.00099, 2e-12, 3e15, -0.12345]]
    assert words(xd.plot.matrix(entries([*values, [-1234.2, 0, 0, 0]]))) == [
        *["1.2e5", "1e5", "12346", "100"],
        *["12.3", "0.123", "0.012", "0.001"],
        *["9.9e-4", "2e-12", "3e15", "-0.123"],
        "-1234",
    ]


@pytest.mark.parametrize(
    ("values", "name", "norm", "limits", "palette"),
    [
        ([[0, 500], [0.5, NAN]], "", colors.Normalize, (0, 500), "YlGnBu"),
        ([[0, 501], [0.5, NAN]], "", colors.LogNorm, (0.5, 501), "YlGnBu"),
        ([[0, 1], [1e-4, 0]], "", colors.LogNorm, (1e-4, 1), "YlGnBu"),
        ([[0, 501], [0.5, 0]], "elasticity of λ", colors.Normalize, (0, 501), "YlGnBu"),
        ([[0, 20], [1e-30, 0]], "", colors.LogNorm, (2e-11, 20), "YlGnBu"),
        ([[0, -0.7], [1e-5, 0.2]], "", colors.Normalize, (-0.7, 0.7), "RdBu"),
        ([[0, 0], [0, 0]], "", colors.Normalize, (0, 1), "YlGnBu"),
    ],
)
def test_the_scale_of_colours_suits_the_values(values, name, norm, limits, palette):
    (image,) = xd.plot.matrix(entries(values, long_name=name)).images
    assert (type(image.norm), image.get_cmap().name, image.colorbar.ax.get_ylabel()) == (norm, palette, name)
    close(image.get_clim(), limits)


def test_the_kind_applies_to_a_bare_matrix_too():
    roots, right = np.linalg.eig(LESLIE)
    top = roots.real.argmax()
    expected = np.outer(np.linalg.inv(right)[top], right[:, top]).real
    close(xd.plot.matrix(entries(LESLIE), kind="sensitivity").images[0].get_array(), expected)


@pytest.mark.parametrize(
    ("n", "numbers", "every", "slant"), [(16, 16, 1, 0), (17, 0, 1, 0), (25, 0, 1, 0), (26, 0, 2, 45)]
)
def test_many_stages_lose_their_numbers_and_then_some_ticks(n, numbers, every, slant):
    names = [f"size{i}" for i in range(n)]
    ax = xd.from_matrices(np.eye(n), stages=names).demog.plot.matrix()
    assert (len(ax.texts), ax.get_xticklabels()[0].get_rotation()) == (numbers, slant)
    close([ax.get_xticks(), ax.get_yticks()], [range(0, n, every)] * 2)
    assert texts(ax.get_xticklabels()) == texts(ax.get_yticklabels()) == names[::every]


def test_an_ltre_by_entry_is_centred_on_zero_though_all_contributions_are_positive():
    result = xr.Dataset({"contribution": entries([[0, 0.3], [0.1, 0]]), "residual": -0.025})
    ax = result.demog.plot.ltre()
    close(ax.images[0].get_clim(), [-0.3, 0.3])
    assert ax.get_title() == "residual -0.025"
    with pytest.raises(xd.DemogError, match="result already, so it takes no reference="):
        result.demog.plot.ltre(reference="valley")


def test_an_ltre_by_parameter_names_each_bar_and_colours_it_by_its_sign():
    values = (("parameter", "stage"), [[0.2, -0.1, 0.4], [-0.3, 0.5, 0.05]], {"long_name": "contribution to λ"})
    result = xr.Dataset({"contribution": values, "residual": 0.0}, {"parameter": ["s", "f"], "stage": list("abc")})
    ax = result.demog.plot.ltre()
    close([bar.get_width() for bar in ax.patches], [0.2, -0.1, 0.4, -0.3, 0.5, 0.05])
    close([bar.get_center()[1] for bar in ax.patches], ax.get_yticks(), atol=1e-12)
    assert texts(ax.get_yticklabels()) == ["s, a", "s, b", "s, c", "f, a", "f, b", "f, c"]
    red = [bar.get_facecolor()[0] > bar.get_facecolor()[2] for bar in ax.patches]
    assert red == [False, True, False, True, False, False]
    assert (ax.get_ylim(), list(ax.lines[0].get_xdata())) == ((5.5, -0.5), [0, 0])
    assert (ax.get_xlabel(), ax.get_title()) == ("contribution to λ", "residual 0")


@pytest.mark.parametrize(("n", "lines"), [(16, 2), (17, 1)])
def test_a_long_name_takes_two_lines_at_most_and_one_among_many_stages(n, lines):
    name = "saplings over half a metre tall and under ten millimetres across"
    ax = xd.from_matrices(np.eye(n), stages=[name, *map(str, range(1, n))]).demog.plot.matrix()
    label = ax.get_yticklabels()[0].get_text()
    assert (len(label.splitlines()), label.replace("\n", " ")) == (lines, name)
