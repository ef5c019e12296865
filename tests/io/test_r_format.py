import contextlib
import gzip
import io
import struct
import warnings

import numpy as np
import pytest
import rdata
import xarray as xr

import xr_demog as xd
from tests.io.r_files import database, serialised
from xr_demog.io import r_format
from xr_demog.io.r_format import read


def header(*integers):
    return b"X\n" + struct.pack(f">{3 + len(integers)}i", 2, 0, 0, *integers)


@pytest.mark.parametrize(
    "kind", ["compact_intseq", "compact_realseq", "deferred_string", "wrap_real", "wrap_string", "wrap_logical"]
)
def test_compact_vectors_agree_with_rdata(kind):
    path = next(rdata.TESTDATA_PATH.rglob(f"test_altrep_{kind}__xdr__version_3.rda"))
    (mine,) = read(path.read_bytes()).values()
    (theirs,) = rdata.read_rda(path).values()
    convert = float if kind == "deferred_string" else lambda x: x
    assert list(map(convert, mine.value)) == list(map(convert, theirs))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not an R data file"),
        (b"species,year\n", "not an R data file"),
        (gzip.compress(b"RDA3\nA\n3\n"), "not an R data file"),
        (gzip.compress(serialised(database()))[:-30], "truncated"),
        (serialised(database())[:-30], "truncated"),
        (header(14, 2**30), "longer than the limit"),
        (header(19, 2**23), "limit of 4194304 objects"),
        (header(*[19, 1] * 100), "nested deeper"),
        (header(3), "not data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message):
    with pytest.raises(xd.DemogError, match=message):
        read(content)


def test_the_limit_on_unpacked_size(monkeypatch):
    content = gzip.compress(serialised(np.zeros(2**18)))
    assert read(content)[""].value.size == 2**18
    monkeypatch.setattr(r_format, "MAX_BYTES", 2**20)
    with pytest.raises(xd.DemogError, match="limit of 1 MiB"):
        read(content)


def mutations(content, seed, count):
    random = np.random.default_rng(seed)
    for _ in range(count):
        damaged = bytearray(content)
        for place in random.integers(len(content), size=random.integers(1, 4)):
            damaged[place] = random.choice([0, 1, 2, 10, 13, 14, 16, 19, 25, 127, 238, 254, 255, random.integers(256)])
        yield bytes(damaged[: random.integers(len(content))] if random.random() < 0.1 else damaged)


def test_a_damaged_file_opens_or_is_refused_clearly():
    outcomes = []
    for content in mutations(serialised(database()), 0, 1500):
        with contextlib.suppress(xd.DemogError), warnings.catch_warnings(action="ignore", category=xd.DemogWarning):
            outcomes.append(xr.load_dataset(io.BytesIO(content), engine="compadre").sizes["model"])
    assert 100 < len(outcomes) < 1400
    assert set(outcomes) == {3}


def text_file(native, raw, flag=0):
    start = struct.pack(">4i", 3, 0, 0, len(native)) + native.encode()
    return b"X\n" + start + struct.pack(">4i", 16, 1, 9 | flag << 12, len(raw)) + raw


@pytest.mark.parametrize(
    ("native", "text", "codec", "flag"),
    [
        ("CP1250", "Dvořák", "cp1250", 0),
        ("CP1251", "Пихта", "cp1251", 0),
        ("CP932", "モミ", "cp932", 0),
        ("CP936", "杉木", "gbk", 0),
        ("ISO8859-2", "Šťastný", "iso8859-2", 0),
        ("ISO-8859-1", "œillet", "cp1252", 0),
        ("UTF-8", "Dvořák", "utf-8", 0),
        ("ANSI_X3.4-1968", "Dvořák", "utf-8", 0),
        ("CP1250", "Dvořák", "utf-8", 8),  # flagged as UTF-8
        ("CP1250", "Ibáñez", "latin-1", 4),  # flagged as Latin-1
        ("CP1250", "Dvořák", "utf-8", 2),  # flagged as bytes
        ("no such", "plain", "ascii", 0),
    ],
)
def test_text_is_read_in_the_stated_encoding(native, text, codec, flag):
    assert read(text_file(native, text.encode(codec), flag))[""].value == [text]


@pytest.mark.parametrize("native", ["no such", "hex", "EUC-JP"])
def test_text_that_the_stated_encoding_does_not_fit(native):
    with pytest.warns(xd.DemogWarning, match=f"{native}.*café"):
        assert read(text_file(native, "café".encode("cp1252")))[""].value == ["café"]


def compact(kind, *state):
    """A vector in one of R's compact forms: the name of the form, its numbers, and no attributes."""
    name = header(238, 2, 1, 9, len(kind)) + kind.encode()
    return name + struct.pack(f">3i{len(state)}di", 254, 14, len(state), *state, 254)


@pytest.mark.parametrize("kind", ["compact_intseq", "compact_realseq"])
def test_a_falling_sequence(kind):
    values = read(compact(kind, 3, 7, -1))[""].value
    assert values.tolist() == [7, 6, 5]
    assert values.dtype.kind == ("i" if kind == "compact_intseq" else "f")
    assert read(compact(kind, 0, 7, 1))[""].value.size == 0


@pytest.mark.parametrize("length", [-1, 2**24 + 1, 2**17 + 1])
def test_the_limits_on_sequences(length, monkeypatch):
    if length < 2**24:
        monkeypatch.setattr(r_format, "MAX_BYTES", 2**20)
    with pytest.raises(xd.DemogError, match="sequences beyond the limits"):
        read(compact("compact_intseq", length, 1, 1))


def test_a_compact_form_of_another_package():
    empty_list = struct.pack(">4i", 19, 1, 254, 254)
    with pytest.raises(xd.DemogError, match="form 'vroom_dbl', which only its R package"):
        read(header(238, 2, 1, 9, 9) + b"vroom_dbl" + struct.pack(">i", 254) + empty_list)


def test_a_pointer_takes_a_place_among_the_references():
    pointer, symbol, second = struct.pack(">3i", 22, 254, 254), struct.pack(">3i", 1, 9, 1) + b"x", 2 << 8 | 255
    found = read(header(19, 3) + pointer + symbol + struct.pack(">i", second))[""].value
    assert [item.value for item in found] == [None, "x", "x"]


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        (struct.pack(">2i3d", 14, 3, 1 / 3, np.nan, 2004), ["0.333333333333333", None, "2004"]),
        (struct.pack(">5i", 13, 3, -7, -(2**31), 0), ["-7", None, "0"]),
    ],
    ids=["doubles", "integers"],
)
def test_numbers_that_r_has_yet_to_turn_into_text_keep_their_na(numbers, texts):
    name = header(238, 2, 1, 9, 15) + b"deferred_string" + struct.pack(">2i", 254, 2)
    assert read(name + numbers + struct.pack(">4i", 13, 1, 0, 254))[""].value == texts


def test_sequences_count_together_towards_the_limit_at_eight_bytes_a_number(monkeypatch):
    content = header(19, 2) + 2 * compact("compact_intseq", 100, 1, 1).removeprefix(header())
    monkeypatch.setattr(r_format, "MAX_BYTES", len(content) + 1600)
    assert [item.value.tolist() for item in read(content)[""].value] == [list(range(1, 101))] * 2
    monkeypatch.setattr(r_format, "MAX_BYTES", len(content) + 1599)
    with pytest.raises(xd.DemogError, match="sequences beyond the limits"):
        read(content)


def test_lists_may_be_nested_sixty_four_deep():
    item = read(header(*[19, 1] * 64, 13, 1, 7))[""]
    for _ in range(64):
        (item,) = item.value
    assert item.value.tolist() == [7]
    with pytest.raises(xd.DemogError, match="nested deeper than the limit of 64"):
        read(header(*[19, 1] * 65, 13, 1, 7))


def test_vectors_of_text_that_only_start_alike_stay_apart():
    names = ["Herba ficta var. alba", "Herba ficta var. rosa", "Herba ficta var. alba"]
    found = read(serialised([np.array([name]) for name in names]))[""].value
    assert [item.value for item in found] == [[name] for name in names]
