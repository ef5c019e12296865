"""Units that start with a number, as CF allows, convert in both directions."""

import pytest

from tests.support import close
from xr_demog.model import units


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [("3 km", "m", 3000), ("km", "4 m", 250), ("3 km", "4 * m", 750), ("0.01", "1e-3", 10), ("5/day", "7 week-1", 5)],
)
def test_the_numbers_before_both_units_count(source, target, expected):
    close([units.factor(source, target), 1 / units.factor(target, source)], expected)
    close(units.conversion(source, target), [expected, 0])


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("0.1 degC", "2 K", (0.05, 136.575)),
        ("degF", "degC", (5 / 9, -160 / 9)),
        ("0.1 degC", "2 delta_degC", (0.05, 0)),
        ("3 kg m-2", "4 mm", (0.75, 0)),
        ("3 cm", "4 kg m-2", (7.5, 0)),
    ],
)
def test_temperatures_have_an_offset_and_a_depth_of_water_has_a_mass(source, target, expected):
    close(units.conversion(source, target), expected)


@pytest.mark.parametrize(("source", "target"), [("delta_degC", "K"), ("kg m-3", "1"), ("m", "day"), ("m", "blorp")])
def test_units_of_different_things_do_not_convert(source, target):
    assert units.conversion(source, target) is None
