"""The small rules by which records become steps, with a row for each condition that decides one."""

import io

import numpy as np
import pandas as pd
import pytest

import xr_demog as xd
from tests.support import NAN, close
from xr_demog.io.census import estimates, reading, states, steps, times
from xr_demog.io.census.estimates import SURVIVED, UNKNOWN, RecordGroups
from xr_demog.io.sheets.sheet import Sheet


def table_of(**columns):
    body = pd.DataFrame(dict(enumerate(columns.values())), dtype=object)
    return Sheet(list(columns), body.set_axis(range(2, 2 + len(body))))


def fates_in(lives, dead="dead", places=None, by_age=False):
    """Each life has a word for each census: - is no row, _ a blank, and a last + or ! says alive or not.

    The result has the fates of each life's steps, with ? where one is unknown.
    """
    rows = [(i, t, word) for i, life in enumerate(lives) for t, word in enumerate(life.split()) if word != "-"]
    who, when, words = zip(*sorted(rows, key=lambda row: row[1]), strict=True)
    table, who = table_of(id=who, stage=[word.strip("_+!") for word in words]), np.array(who)
    alive = np.array([{"+": 1, "!": 0}.get(word[-1], NAN) for word in words], float)
    censuses = pd.Index(range(len(lives[0].split())))
    seen = steps.Sightings(table, who, np.array(when), censuses, table.body[1], alive, np.empty((len(who), 0)))
    found = steps.link_sightings(seen, frozenset([dead]), np.array(places or [0] * len(lives))[who], by_age=by_age)
    fates = [[] for _ in lives]
    for i, later, died, survived in zip(found.table.body[0], found.later, found.died, found.survived, strict=True):
        fates[i].append("dead" if died else later or ("alive" if survived else "?"))
    return [" ".join(own) for own in fates]


@pytest.mark.parametrize(
    ("lives", "options", "expected"),
    [
        (["a - b", "a a dead"], {}, ["?", "a dead"]),
        (["a - b", "a a -"], {"dead": ""}, ["alive", "a dead"]),
        (["a - -", "- a dead"], {}, ["?", "dead"]),
        (["a dead -", "a a _"], {}, ["dead", "a"]),
        (["a a _"], {"dead": ""}, ["a"]),
        (["a a NA"], {"dead": "na"}, ["a dead"]),
        (["a+ _!"], {}, ["dead"]),
        (["a+ _+"], {}, ["alive"]),
        (["a+ eaten!"], {}, ["dead"]),
        (["a+ dead+"], {}, ["dead"]),
        (["a+ a!", "a! -"], {}, ["a", "dead"]),
        (["a+ a!", "a! -"], {"by_age": True}, ["a dead", "dead"]),
        (["a+ a!", "a! -", "a+ a+"], {}, ["a dead", "dead", "a alive"]),
        (["a+ a!", "a! -", "a+ a+"], {"places": [0, 0, 1]}, ["a", "dead", "a alive"]),
        (["a! - a+", "a+ a+ a+"], {}, ["? alive", "a a alive"]),
        (["a dead -", "a a -", "a a a"], {}, ["dead", "a ?", "a a"]),
        (["a dead -", "a a -", "a a a"], {"places": [0, 0, 1]}, ["dead", "a", "a a"]),
    ],
)
def test_the_fate_of_each_step_of_a_life(lives, options, expected):
    assert fates_in(lives, **options) == expected


def test_those_that_vanish_where_none_dies_are_counted_without_those_that_return():
    with pytest.raises(xd.DemogError, match="2 individuals are never seen again, the first after row 3"):
        fates_in(["a - a", "a - -", "a a -", "a a a"])


@pytest.mark.parametrize(
    ("fate", "alive", "dead", "died"),
    [
        ("dead", 1, "dead", None),
        ("a", 0, "dead", None),
        ("eaten", 0, "dead", True),
        ("", 0, "dead", True),
        ("dead", 0, "dead", True),
        ("dead", NAN, "dead", True),
        ("", 1, "", False),
        ("", 1, "dead", False),
        ("", NAN, "", True),
    ],
)
def test_a_fate_and_the_column_of_survival_agree_or_are_refused(fate, alive, dead, died):
    table = table_of(stage=["a", "dead", ""], fate=["a", fate, "a"])
    arguments = table, 0, 1, np.array([1, alive, 1]), np.empty((3, 0)), frozenset([dead])
    if died is None:
        with pytest.raises(xd.DemogError, match="In row 3, the fate in 'fate' contradicts"):
            steps.from_fates(*arguments)
    else:
        assert steps.from_fates(*arguments).died.tolist() == [False, died, False]


def test_blank_fates_point_to_the_column_that_is_no_for_just_those():
    table = table_of(stage=["a", "a", "a", ""], fate=["a", "NA", "", ""], bred=[0, 0, 0, 0], seen=[1, 0, 0, 1])
    message = r"2 fates are blank or NA, the first in row 3\..* alive='seen', or pass dead=\['', 'NA'\]"
    with pytest.raises(xd.DemogError, match=message):
        steps.from_fates(table, 0, 1, np.full(4, NAN), np.empty((4, 0)), frozenset(["dead"]))


def test_a_repeated_tag_points_to_the_column_that_tells_the_rows_apart_but_never_to_the_stage():
    text = "tag,year,stage,soil,bed\n5,1,a,wet,x\n7,1,a,wet,x\n7,1,b,wet,y\n"
    with pytest.raises(xd.DemogError, match=r"rows 3, 4 are the same .* id=\['bed', 'tag'\]"):
        xd.from_census(io.StringIO(text), id="tag", time="year")


@pytest.mark.parametrize(
    ("clock", "censuses", "expected"),
    [
        ([1, 1.1, 2, 2.1], [(0, 2), (1, 3)], [1, 2]),
        ([10, 11, 20, 21], [(0, 2), (1, 3)], None),
        ([1, 1.4, 2, 2.4], [(0, 2), (1, 3)], None),
        ([1, 1.3, 1.6, 2, 2.3, 2.6], [(0, 3), (1, 4), (2, 5)], None),
        ([1, 1.1, 2, 2.1], [(0, 2), (1, 3), (0, 1)], None),
    ],
)
def test_dates_are_one_census_within_a_third_of_a_step_if_nobody_is_seen_twice(clock, censuses, expected):
    codes = np.ravel(censuses)
    found, labels = times.group_dates(np.arange(len(censuses)).repeat(2), codes, pd.Index(clock))
    assert list(labels) == (expected or clock)
    assert list(found) == list(codes // 2 if expected else codes)


def test_times_are_no_censuses_if_under_a_fifth_of_ten_steps_join_neighbours():
    def grouped(joining, skipping):
        codes = np.array([0, 1] * joining + [0, 2] * skipping)
        return list(times.group_dates(np.arange(joining + skipping).repeat(2), codes, pd.Index([4, 5, 6]))[1])

    assert grouped(0, 9) == grouped(2, 8) == [4, 5, 6]
    with pytest.raises(xd.DemogError, match="Hardly any individual"):
        grouped(1, 9)


def test_uneven_steps_are_named_and_the_shorter_of_two_is_the_usual_one():
    with pytest.warns(xd.DemogWarning, match="steps from 11 to the next"):
        assert times.usual_steps(pd.Index([10, 11, 13])).tolist() == [True, False]
    with pytest.raises(xd.DemogError, match="censuses 14, 15 are much closer"):
        times.usual_steps(pd.Index([10, 14, 15, 19]))
    assert times.usual_steps(pd.Index(["t9", "t5", "t4"])).tolist() == [True, True]


@pytest.mark.parametrize(
    ("cell", "codes", "expected"),
    [
        ("1,000", {}, 1),
        ("2", {}, -1),
        ("N", {}, 0),
        ("?", {}, NAN),
        ("TRUE", {"0": 1, "1": 0}, 0),
        ("FALSE", {"0": 1, "1": 0}, 1),
        ("TRUE", {"0": 1, "1": 0, "2": 0}, -1),
        ("died", {"seen": 1}, 0),
        ("died", {"died": 1}, 1),
        ("no", {"seen": 1}, -1),
    ],
)
def test_what_a_cell_says_of_survival(cell, codes, expected):
    close(states.flags(pd.Series([cell]), codes), [expected])


@pytest.mark.parametrize(
    ("column", "dead", "expected"),
    [
        (["a", "", "NA"], [""], [0, 1, 0]),
        (["a", "-", "NA"], [""], [0, 1, 1]),
        (["x", "a", "NA"], ["x", ""], [1, 0, 1]),
        (["a", "", "NA"], ["x"], [0, 0, 0]),
        (["-1,0", "-1.0", "1.0"], [-1], [1, 1, 0]),
        (["x.0", "X"], ["x"], [0, 1]),
    ],
)
def test_any_gap_is_a_death_only_if_none_is_spelt_as_given(column, dead, expected):
    assert states.has_died(pd.Series(column), states.death_words(dead)).tolist() == expected


@pytest.mark.parametrize(
    ("sizes", "no_deaths", "message"),
    [
        ([-99, 0, NAN], False, r"dead=\[-99\].* in its place\.$"),
        ([-99, -3, 4], True, None),
        ([-98, 4], True, None),
        ([-1, 4], True, r"dead=\[-1\].* If it is a size"),
        ([0, 4], True, r"dead=\[0\]"),
        ([0, 4], False, None),
        ([0, 4, NAN], True, None),
        ([-1, -0.5, 4], True, None),
    ],
)
def test_the_least_size_is_a_code_only_if_it_stands_alone(sizes, no_deaths, message):
    if message is None:
        assert states._refuse_codes(np.array(sizes, float), no_deaths=no_deaths) is None
    else:
        with pytest.raises(xd.DemogError, match=message):
            states._refuse_codes(np.array(sizes, float), no_deaths=no_deaths)


@pytest.mark.parametrize(
    ("label", "ends", "refused"),
    [
        ("X", [1, 1], True),
        ("X", [1, UNKNOWN], True),
        ("X", [1, 0], False),
        ("X", [0, UNKNOWN], False),
        ("Y", [1, 1], False),
    ],
)
def test_a_stage_means_death_if_it_is_so_named_and_is_a_fate_but_never_left(label, ends, refused):
    arguments = np.array([0, 1]), np.array(ends), pd.Index(["a", label])
    if refused:
        with pytest.raises(xd.DemogError, match="none leaves the stage 'X'"):
            states.refuse_dead_stage(*arguments)
    else:
        assert states.refuse_dead_stage(*arguments) is None


def classes_of(sizes, breaks, stages=None, dead=("dead",), any_dead=False):
    living, deaths = [np.full(len(sizes), NAN)], states.death_words(dead)
    table, found = states.in_classes(table_of(size=sizes), [0], breaks, stages, deaths, living, None, any_dead=any_dead)
    return list(table.body[0]), found


@pytest.mark.parametrize(
    ("sizes", "expected"), [(["1", "5"], ["[-inf, 2)", "[2, 5)"]), (["2", "6"], ["[2, 5)", "[5, inf)"])]
)
def test_a_class_is_added_only_on_the_side_that_needs_one(sizes, expected):
    with pytest.warns(xd.DemogWarning, match=f"run from {sizes[0]} to {sizes[1]}, past the breaks"):
        assert classes_of(sizes, [2, 5]) == (expected, expected)


@pytest.mark.parametrize("options", [{"any_dead": True}, {"dead": []}, {"dead": [""]}, {"dead": ["3"]}])
def test_zero_is_a_size_if_deaths_are_marked_in_any_other_way(options):
    assert classes_of(["0", "3"], [0, 4], **options)[0][0] == "[0, 4)"


def test_names_of_classes_skip_the_stages_that_the_table_spells_out():
    stages = ["seed", "low", "dead", "tall"]
    assert classes_of(["7", "Seed", "1"], [4], stages) == (["tall", "Seed", "low"], stages)


@pytest.mark.parametrize("breaks", [[], 3, [[1, 2]], [NAN], [1, 1], [1, 3, 2], ["low"]], ids=str)
def test_each_fault_in_breaks_is_refused(breaks):
    with pytest.raises(xd.DemogError, match="breaks must be a list of rising sizes"):
        classes_of(["1"], breaks)


@pytest.mark.parametrize("count", ["-1", "inf"])
def test_a_bad_count_is_named_by_its_own_column_and_row(count):
    table = table_of(stage=["a"] * 3, seeds=["0", "1", count], shoots=["0", "1", "2"])
    with pytest.raises(xd.DemogError, match=f"The count 'seeds' is {count} in row 4"):
        states.counts_in(table, [2, 1], None)


def test_a_tuple_of_one_is_a_name_and_a_longer_one_lists_the_censuses():
    assert reading.Columns(("s",), None, None, None, None, None, None).needed == [("s",), "fate"]
    assert reading.Columns(("s", "t"), None, None, None, None, None, None).needed == ["s", "t"]


def test_survivors_of_unknown_stage_follow_their_draw_or_else_the_whole_sample():
    groups = RecordGroups(np.ones(5, np.int64), np.array([0, 1, 1, SURVIVED, 2]), np.empty((5, 0)), [], (2,))
    u, _ = groups.estimate([np.array([[3, 3, 3, 4, 4], [0, 3, 4, 4, 4], [4, 4, 4, 4, 4]])])
    close(u[:, :, 1], [[0.2, 0.4], [0.4, 0], [0, 0]])
    assert np.isnan(u[:, :, 0]).all()


@pytest.mark.parametrize(("records", "expected"), [(7, False), (8, True)])
@pytest.mark.parametrize(
    ("ends", "counts"),
    [([SURVIVED, 2], [1, NAN]), ([0, 1], [1, NAN]), ([0, UNKNOWN], [1, 5])],
    ids=["survival", "stage", "count"],
)
def test_gaps_that_decide_an_outcome_are_significant_from_eight_records(ends, counts, records, expected):
    # With a perfect association χ² is the number of records less 1, and its 1% point is 6.63.
    kinds = (np.arange(records) < 3) * 1
    groups = RecordGroups(0 * kinds, np.array(ends)[kinds], np.array(counts, float)[kinds, None], [0], (2,))
    assert groups.gaps_are_informative() == expected


def test_a_bootstrap_in_batches_fills_every_draw_and_reports_each_batch(monkeypatch):
    monkeypatch.setattr(estimates, "_BATCH", 15)
    stage, reached = np.array([0, 1, 0, 1, 1]), []
    groups = RecordGroups(stage, stage + 1, 3.0 * stage[:, None], [0], (2,))
    u, f = groups.bootstrap(7, np.random.default_rng(0), reached.append)
    assert reached == [0, 3, 6]
    close(u, [[[0, 0], [1, 0]]] * 7)
    close(f, [[[0, 3], [0, 0]]] * 7)


@pytest.mark.parametrize(
    ("count", "step", "repeats", "refused"),
    [(16, 0.5, 1, True), (15, 0.5, 1, False), (16, 1, 1, False), (16, 0.5, 2, False)],
)
def test_stages_seem_to_be_sizes_if_they_are_many_have_decimals_and_seldom_repeat(count, step, repeats, refused):
    records = pd.DataFrame({"stage": np.tile(1 + step * np.arange(count), repeats), "fate": "dead"})
    if refused:
        with pytest.raises(xd.DemogError, match=r"16 of them in 16 records.* breaks=\[4.75\]"):
            xd.from_census(records)
    else:
        close(xd.from_census(records)["sample_size"], [repeats] * count)


@pytest.mark.parametrize(("dim", "option"), [("draw", {"bootstrap": 2}), ("interval", {"interval": "1 year"})])
def test_a_dim_is_taken_only_if_the_result_uses_it(dim, option):
    records = pd.DataFrame({"stage": "a", "fate": ["a", "dead", "dead"], dim: [1, 1, 2]})
    with pytest.raises(xd.DemogError, match=f"by= cannot have '{dim}'"):
        xd.from_census(records, by=dim, **option)
    if dim == "draw":
        close(xd.from_census(records, by=dim)["U"], [[[0.5]], [[0]]])


def test_a_size_of_zero_is_no_code_for_death_if_a_column_says_who_died():
    records = pd.DataFrame({"size": [0, 2, 6, 7], "next": [2, 6, 7, 3], "alive": 1})
    options = {"stage": "size", "fate": "next", "alive": "alive", "breaks": [0, 5, 10]}
    with pytest.raises(xd.DemogError, match="size of 0 seems to be a code"):
        xd.from_census(records, **options)
    died = records.assign(alive=[1, 1, 1, 0])
    assert xd.from_census(died, **options)["U"].values.tolist() == [[0.5, 0], [0.5, 0.5]]
