"""Moving numbers and whole individuals over grids and links, against the matrix of all moves written out."""

import numpy as np
import pytest
from scipy import stats

from tests.support import close
from xr_demog.numerics.jit.decorators import as_contiguous
from xr_demog.numerics.populations.draws import Substream
from xr_demog.numerics.space import haversines, individuals, links, profiles
from xr_demog.numerics.space.convolution import Convolution
from xr_demog.numerics.space.stencils import Stencil


def in_turn(function, tasks):
    for task in tasks:
        function(task)


def substream(count):
    return Substream(np.arange(count, dtype=np.uint64), 2)


def random_stencil(rows, reach, *, sphere=False, wraps=False):
    """Its rows end at different lengths, and nine in ten movers at most land anywhere."""
    random = np.random.default_rng(0)
    table = random.uniform(0.2, 1, (rows if sphere else 1, *reach))
    lengths = random.integers(reach[1] // 2, reach[1] + 1, table.shape[:2])
    lengths[:, 0] = reach[1]
    table *= np.arange(reach[1]) < lengths[:, :, None]
    table *= 0.9 / (4 * table.sum(axis=(1, 2)).max())
    return Stencil(table, lengths, random.uniform(0.5, 1, rows) if sphere else np.ones(rows), wraps)


def all_moves(stencil, rows, columns):
    """The chances as (row to, row from, column to, column from)."""
    table, _, scale, wraps = stencil
    sideways = np.zeros((table.shape[2], columns, columns))
    for j in range(1 - table.shape[2], table.shape[2]):
        sideways[abs(j)] += np.roll(np.eye(columns), j, axis=0) if wraps else np.eye(columns, k=j)
    weights = np.zeros((rows, rows, table.shape[2]))
    for to, source in np.ndindex(rows, rows):
        if abs(to - source) < table.shape[1]:
            weights[to, source] = table[min(to, source, len(table) - 1), abs(to - source)] * scale[source]
    return np.tensordot(weights, sideways, 1)


def moved(way, fields, **options):
    result = np.zeros(fields.shape)
    way.add(fields, result, in_turn, 1, **options)
    return result


GRIDS = {
    "line": ((1, 101), (1, 70), {}),
    "column": ((9, 1), (4, 1), {}),
    "plane": ((7, 37), (3, 6), {}),
    "ring": ((4, 11), (4, 11), {"wraps": True}),
    "sphere": ((6, 75), (4, 69), {"sphere": True}),
    "globe": ((6, 19), (5, 10), {"sphere": True, "wraps": True}),
    "wide plane": ((23, 45), (19, 43), {}),
    "wide sphere": ((23, 45), (19, 43), {"sphere": True}),
    "wide globe": ((23, 41), (19, 43), {"sphere": True, "wraps": True}),
}


@pytest.mark.parametrize("name", GRIDS)
def test_numbers_move_as_by_the_matrix_of_all_moves_and_means_by_its_transpose(name):
    shape, reach, options = GRIDS[name]
    stencil, random = random_stencil(shape[0], reach, **options), np.random.default_rng(1)
    way, moves = Convolution(stencil, shape, fat_tail=True), all_moves(stencil, *shape)
    full = random.uniform(0.5, 2, (3, *shape))
    sparse = full * (random.random(full.shape) < 0.05) * 10 ** random.uniform(-200, 0, full.shape)
    for fields in full, sparse, np.concatenate([full, sparse[:1]]):
        close(moved(way, fields), np.einsum("abxy,fby->fax", moves, fields), rtol=1e-11)
        close(moved(way, fields, backwards=True), np.einsum("abxy,fax->fby", moves, fields), rtol=1e-11)
    close(moved(way, full - 1.2, signed=True), np.einsum("abxy,fby->fax", moves, full - 1.2), atol=1e-14)
    result = full.copy()
    way.add(full, result, in_turn, 1)
    close(result, full + np.einsum("abxy,fby->fax", moves, full), rtol=1e-11)


@pytest.mark.parametrize("name", [name for name in GRIDS if "wide" in name])
def test_the_transform_serves_an_occupied_map_with_no_direct_sums(name, monkeypatch):
    shape, reach, options = GRIDS[name]
    stencil, fields = random_stencil(shape[0], reach, **options), np.random.default_rng(1).uniform(1, 2, (2, *shape))
    monkeypatch.delattr("xr_demog.numerics.space.convolution._add")
    found = moved(Convolution(stencil, shape, fat_tail=True), fields)
    close(found, np.einsum("abxy,fby->fax", all_moves(stencil, *shape), fields), rtol=1e-11)


@pytest.mark.parametrize("sphere", [False, True])
@pytest.mark.parametrize("power", [1, 8])
def test_a_tail_across_a_large_map_keeps_its_digits_far_from_one_source(sphere, power):
    rows, columns, y, x = 97, 107, 20, 71
    down, across = np.ogrid[:rows, :columns]
    table = (1.0 + down**2 + 0.7 * across**2) ** -power * np.linspace(1, 2, rows if sphere else 1)[:, None, None]
    scale = np.linspace(1, 0.4, rows) if sphere else np.ones(rows)
    way = Convolution(Stencil(table, np.full(table.shape[:2], columns), scale, False), (rows, columns), fat_tail=True)
    fields = np.zeros((1, rows, columns))
    fields[0, y, x] = 3e5
    expected = 3e5 * scale[y] * table[np.minimum(down, y) * sphere, abs(down - y), abs(across - x)]
    close(moved(way, fields)[0], expected, rtol=1e-7)


def assert_binomial(counts, trials, chances):
    """Each count is whole, and within the central range that leaves out one in a million."""
    low, high = stats.binom.interval(1 - 1e-6, trials, chances)
    assert (counts == counts.round()).all()
    assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.parametrize("name", ["line", "column", "plane", "ring", "globe"])
@pytest.mark.parametrize("kept", [False, True])
def test_individuals_land_with_the_chances_of_the_stencil(name, kept):
    (rows, columns), reach, options = GRIDS[name]
    stencil, cells, count = random_stencil(rows, reach, **options), rows * columns, 10**8
    sources = [0, cells // 3, cells - 2, cells - 1]
    chances = all_moves(stencil, rows, columns).transpose(1, 3, 0, 2).reshape(cells, rows, columns)[sources]
    waiting, result, edges = *np.zeros((2, 4, rows, columns)), None
    waiting.reshape(4, cells)[range(4), sources] = count
    if kept:
        habitat = (np.random.default_rng(2).random(waiting.shape) < 0.7) | (waiting > 0)
        inside = (chances * habitat).sum(axis=(1, 2), keepdims=True)
        chances, edges = chances * habitat / inside, (habitat, inside + 0 * waiting)
    way = Convolution(stencil, (rows, columns))
    individuals.scatter(way, waiting, 0.6 + 0 * waiting, result, substream(waiting.size), edges)
    assert_binomial(waiting.sum(axis=(1, 2)), count, 0.4)
    assert_binomial(result, count, 0.6 * chances)
    assert ((waiting + result).sum(axis=(1, 2)) == count).all() == kept


def test_births_arrive_as_poisson_numbers_on_top_of_those_present():
    result = np.full(9000, 5.0)
    individuals.add_births(np.tile([0, 0.4, 30], 3000), result, substream(9000))
    close(result.reshape(-1, 3).mean(axis=0) - 5, [0, 0.4, 30], rtol=0.1)
    close(result.reshape(-1, 3).var(axis=0), [0, 0.4, 30], rtol=0.15)


MOVES = np.array([[0, 0.2, 0.5, 0.1], [0, 0, 0, 0], [0.7, 0, 0, 0.3], [0, 0.25, 0, 0]])  # (from, to)


def network(factors):
    sources, targets = np.nonzero(MOVES)
    chances = as_contiguous(np.outer(factors, MOVES[sources, targets]))
    return links.Links(np.searchsorted(sources, np.arange(5)), targets.copy(), chances)


@pytest.mark.parametrize("factors", [[1.0], [1, 0.5, 0]])
@pytest.mark.parametrize("backwards", [False, True])
def test_numbers_move_along_links_as_by_their_matrix(factors, backwards):
    numbers, result = np.random.default_rng(0).random((3, 4)), np.ones((3, 4))
    links.add(network(factors), numbers, result, backwards)
    close(result, 1 + np.array(factors)[:, None] * numbers @ (MOVES.T if backwards else MOVES), rtol=1e-14)


@pytest.mark.parametrize("each", [1, 3, 500])
@pytest.mark.parametrize("source", range(4))
def test_few_or_many_individuals_take_each_link_with_its_chance(each, source):
    waiting, result = np.zeros((2, 6000, 4))
    waiting[:, source], chance = each, np.array([0.9, 0.5, 0.7, 0.6])
    links.scatter(network([1, 0.5] * 3000), waiting, chance + 0 * waiting, result, substream(24000))
    assert_binomial(waiting.sum(), 6000 * each, 1 - chance[source])
    for first, factor in enumerate([1, 0.5]):
        assert_binomial(result[first::2].sum(axis=0), 3000 * each, factor * chance[source] * MOVES[source])
    assert ((waiting + result)[::2].sum(axis=1) == each).all() == (source == 2)


def test_the_table_of_a_kernel_on_the_sphere_gives_its_density_to_ten_digits():
    profile, random = profiles.StudentProfile(1.5), np.random.default_rng(0)
    north, east = np.append(0, 0.4 * 10 ** random.uniform(-12, 0, 4)), np.append(0, np.geomspace(1e-14, 0.5, 40))
    cosines, shares, rows = random.random(5), np.array([0.3, 1, 0, 2, 0.7]), np.array([0, 2, 1, 2, 1])
    result, expected = np.zeros((2, 3, len(east)))
    haversines.add_densities(haversines.tabulated(profile, 300.0), north, cosines, east, shares, rows, result)
    distances = 300 * np.arccos(1 - 2 * (north[:, None] + cosines[:, None] * east).astype(np.longdouble))
    np.add.at(expected, rows, shares[:, None] * profile.density(distances.astype(float), 2))
    close(result, expected, rtol=1e-10)
