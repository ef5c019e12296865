"""Census records by individual and year, by size, and with deaths that no label marks."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

import xr_demog as xd
from tests.io.advice import advice
from tests.support import NAN, close

STAGES, YEARS = ["small", "medium", "large"], [2001, 2002, 2003, 2004]
pytestmark = pytest.mark.filterwarnings("ignore:.*records lack a stage")


def census(text, **options):
    return xd.from_census(io.StringIO(text), **options)


def histories(missed=0.0):
    """Synthetic rows for each plant and year, until the year in which it is found dead."""
    random, rows = np.random.default_rng(5), []
    chances = random.dirichlet([3] * 4, 3)
    for plant in range(150):
        stage = random.integers(3)
        for year in YEARS[random.integers(2) :]:
            if random.random() >= missed:
                rows.append((plant, year, [*STAGES, "dead"][stage], random.poisson(stage % 3)))
            if stage == 3:
                break
            stage = random.choice(4, p=chances[stage])
    return pd.DataFrame(rows, columns=["plant", "year", "stage", "young"]).sample(frac=1, random_state=0)


def counted(frame, years=YEARS[:-1]):
    """U and the top row of F, by plain counting."""
    seen = {(row.plant, row.year): row for row in frame.itertuples()}
    fates, births = np.zeros((4, 3)), [[], [], []]
    for (plant, year), row in seen.items():
        if row.stage != "dead" and year in years:
            births[STAGES.index(row.stage)].append(row.young)
            if later := seen.get((plant, year + 1)):
                fates[[*STAGES, "dead"].index(later.stage), STAGES.index(row.stage)] += 1
    return (fates / fates.sum(axis=0))[:3], [np.mean(own) for own in births]


LONG = {"id": "plant", "time": "year", "stages": STAGES, "offspring": "young"}
WIDE = {"stage": [f"stage{y}" for y in YEARS], "offspring": [f"young{y}" for y in YEARS[:-1]], "stages": STAGES}


def widened(frame):
    wide = frame.pivot(index="plant", columns="year")
    return wide.set_axis([f"{name}{year}" for name, year in wide.columns], axis=1)


@pytest.mark.parametrize("missed", [0, 0.2])
def test_rows_or_columns_for_each_year_against_plain_counting(missed):
    frame = histories(missed)
    u, f = counted(frame)
    for table, options in (frame, LONG), (widened(frame), WIDE):
        for ds in xd.from_census(table, **options), census(table.to_csv(), **options):
            close(ds["U"], u)
            close(ds["F"], [f, [0] * 3, [0] * 3])
        yearly = xd.from_census(table, **options | {"time": "year"}, by="year")
        assert list(yearly["year"].values) == YEARS[:-1]
        close(yearly["U"].sel(year=2002), counted(frame, [2002])[0])


def test_deaths_that_are_only_absences():
    frame = histories()
    living = frame[frame["stage"] != "dead"]
    for table, options in (living, LONG), (widened(living), WIDE):
        blank, none = advice(lambda: xd.from_census(table, **options), "No record dies, but .* never seen again")  # noqa: B023
        close(xd.from_census(table, **options, **blank)["U"], counted(frame)[0])
        close(xd.from_census(table, **options, **none)["U"].sum("stage_to"), [1, 1, 1])


def test_a_missed_year_is_not_a_death():
    text = "y1,y2,y3\na,,a\na,a,\na,,\na,a,a\n"  # six steps, of which two are deaths
    close(census(text, stage=["y1", "y2", "y3"], dead="")["U"], [[4 / 6]])
    with pytest.warns(xd.DemogWarning, match="Row 2 is recorded as dead but is alive later"):
        close(census("y1,y2,y3\na,dead,a\na,a,dead\n", stage=["y1", "y2", "y3"])["U"], [[0.5]])


def test_a_year_with_no_census_and_a_site_that_ends_early():
    text = "id,t,stage\n1,2001,a\n1,2002,a\n1,2003,a\n1,2005,dead\n2,2001,a\n2,2002,dead\n"
    with pytest.warns(xd.DemogWarning, match="steps from 2003 to the next census are longer"):
        close(census(text, id="id", time="t")["U"], [[2 / 3]])
    text = "site,id,t,stage\nbog,1,1,a\nbog,1,2,a\nbog,2,1,a\nfen,1,1,a\nfen,1,2,a\nfen,1,3,a\n"
    (ids,) = advice(lambda: census(text, id="id", time="t"), "same individual at the same census")
    close(census(text, **ids, time="t", by="site", dead="")["U"], [[[0.5]], [[1]]])


def test_alive_in_every_form():
    frame = histories()
    u, _ = counted(frame)
    marked = frame.assign(lives=frame["stage"] != "dead", stage=frame["stage"].replace("dead", None))
    close(xd.from_census(marked, **LONG, alive="lives")["U"], u)
    close(xd.from_census(marked.fillna({"stage": "NotAlive"}), **LONG, alive="lives")["U"], u)
    for years in YEARS, YEARS[1:]:
        close(xd.from_census(widened(marked), **WIDE, alive=[f"lives{y}" for y in years])["U"], u)
    ahead = marked.merge(marked.assign(year=marked["year"] - 1)[["plant", "year", "lives"]], "left", ["plant", "year"])
    close(xd.from_census(ahead[ahead["lives_x"]], **LONG, alive="lives_y")["U"], u)


BLANKS = "stage,fate,surv\n" + "a,NA,0\n" * 2 + "a,a,1\na,b,1\nb,b,1\nb,,0\n"


def test_blank_fates_with_no_death_are_refused():
    alive, blank, none = advice(lambda: census(BLANKS), "No record dies, but 3 fates are blank")
    close(census(BLANKS, **alive)["U"], [[0.25, 0], [0.25, 0.5]])
    close(census(BLANKS, **blank)["U"], [[0.25, 0], [0.25, 0.5]])
    close(census(BLANKS, **none)["U"], [[0.5, 0], [0.5, 1]])


def test_a_survivor_of_unknown_stage_counts_for_survival():
    ds = census(BLANKS + "a,NA,1\n", alive="surv")
    close(ds["U"][:, 0], [0.3, 0.3])
    close(ds["sample_size"], [5, 2])
    assert census(BLANKS + "a,NA,1\n", alive="surv", bootstrap=300, seed=0)["U"].notnull().all()
    for row, match in ("a,b,0", "row 8.*contradicts"), ("a,dead,1", "contradicts"), ("a,a,2", "'2' in row 8"):
        with pytest.raises(xd.DemogError, match=match):
            census(BLANKS + row, alive="surv")


SIZES = "size,next,young\n1.5,3.9,0\n2,4,0\n3,dead,0\n0,dead,0\n4,10,2\n9.5,1,4\n"


@pytest.mark.parametrize("breaks", [[4], [0, 4, 10], np.array([-np.inf, 4, np.inf])])
def test_sizes_in_classes(breaks):
    options = {"stage": "size", "fate": "next", "offspring": "young", "breaks": breaks}
    ds = census(SIZES, **options)
    close(ds.demog.matrix(), [[0.25, 3.5], [0.25, 0.5]])
    named = census(SIZES.replace(",", ";").replace(".", ","), **options, stages=["small", "large"])
    close(named["U"].sel(stage_from="large", stage_to="small"), 0.5)


def test_sizes_in_the_other_forms_and_beside_a_stage():
    frame = histories(0.1)
    sizes = frame.assign(stage=frame["stage"].replace({"small": "0.5", "large": "7.25"}))
    for table, options in (sizes, LONG), (widened(sizes), WIDE):
        close(xd.from_census(table, **options, breaks=[5])["U"], counted(frame)[0])


def test_sizes_that_need_a_word():
    with pytest.warns(xd.DemogWarning, match="past the breaks"):
        ds = census(SIZES, stage="size", fate="next", breaks=[0, 4, 9])
    assert list(ds["stage"].values) == ["[0, 4)", "[4, 9)", "[9, inf)"]
    frame = pd.DataFrame({"stage": np.arange(20) + 0.5, "fate": [*np.arange(19) + 0.7, "dead"]})
    (options,) = advice(lambda: xd.from_census(frame), "seem to be sizes")
    close(xd.from_census(frame, **options)["U"], [[0.9, 0], [0.1, 0.9]])
    for breaks in 3, [4, 2], ["a"], [NAN]:
        with pytest.raises(xd.DemogError, match="rising sizes"):
            xd.from_census(frame, breaks=breaks)


def test_units_and_totals():
    text = "tag,size,next,young\n,cm,cm,count\n1,2,5,0\n2,5,dead,3\nTotal,7,5,3\n"
    close(census(text, stage="size", fate="next", offspring="young", breaks=[4]).demog.matrix(), [[0, 3], [1, 0]])


def test_the_bootstrap_where_the_dead_have_no_count():
    records = pd.DataFrame({"stage": "a", "fate": ["a"] * 60 + ["dead"] * 140, "young": [1, 3] * 30 + [NAN] * 140})
    ds = xd.from_census(records, offspring="young", bootstrap=4000, seed=1)
    close([ds["U"].mean(), ds["U"].std()], [0.3, np.sqrt(0.21 / 200)], rtol=0.04)
    close([ds["F"].mean(), ds["F"].std()], [2, np.sqrt(1 / 60)], rtol=0.04)


def test_the_bootstrap_where_the_lost_bred_most():
    rows = itertools.chain([("a", "a", 0), ("a", "dead", 0)] * 25, [("a", None, 2)] * 50)
    ds = xd.from_census(pd.DataFrame(rows, columns=["stage", "fate", "n"]), offspring="n", bootstrap=4000, seed=1)
    close([ds["U"].std(), ds["F"].std()], [np.sqrt(0.25 / 50), np.sqrt(1 / 100)], rtol=0.04)


def test_popbio_s_census_is_what_merging_its_years_gives(data):
    path, stages = data / "r_files" / "test.census.rda", ["seedling", "vegetative", "reproductive"]
    frame = rdata.read_rda(path)["test.census"].astype({"stage": str})
    pairs = frame.merge(frame.assign(year=frame["year"] - 1), on=["plant", "year"], suffixes=("", "_next"))
    options = {"offspring": "fruits", "stages": stages, "by": "year"}
    ds = xd.from_census(path, id="plant", time="year", **options)
    xr.testing.assert_equal(ds, xd.from_census(pairs, fate="stage_next", **options))


BY_ROW = {"id": "plant", "time": "year", "stages": STAGES}


@pytest.mark.parametrize("dead", ["dead", ""])
@pytest.mark.parametrize("form", ["{0}-06-{1}", "6/{1}/{0}", "{1}.6.{0}", "{0}-{2:02}", "y{0}"])
def test_field_days_and_seasons_as_times(form, dead):
    frame = histories()
    times = [
        form.format(year, 13 + plant % 4, year - 1999) for plant, year in zip(frame.plant, frame.year, strict=True)
    ]
    records = frame.assign(year=times)[frame.stage.ne("dead") | bool(dead)]
    close(xd.from_census(records, **BY_ROW, dead=dead)["U"], counted(frame)[0])
    assert xd.from_census(records, **BY_ROW, dead=dead, by="year").sizes["year"] == 3


def test_years_of_two_digits_pass_the_century():
    frame = histories()
    records = frame.assign(year=[f"y{(year - 3) % 100:02}" for year in frame.year])
    close(xd.from_census(records, **BY_ROW)["U"], counted(frame)[0])


def test_a_census_that_was_not_held_shows_in_labels_too():
    frame = histories()
    records = frame.assign(year=[f"y{year + (year == 2004)}" for year in frame.year])
    with pytest.warns(xd.DemogWarning, match="longer than the others"):
        close(xd.from_census(records, **BY_ROW)["U"], counted(frame, YEARS[:2])[0])


def test_plots_visited_in_turn_are_refused():
    frame = histories()
    with pytest.raises(xd.DemogError, match="Hardly any individual"):
        xd.from_census(frame.assign(year=2 * frame.year + frame.plant % 2), **BY_ROW, dead="")


@pytest.mark.parametrize(("code", "options"), [(0, {}), ("D", {}), (0, {"breaks": [1.5]}), (-999, {"breaks": [1.5]})])
def test_a_code_for_death_is_not_taken_for_a_stage(code, options):
    text = f"a,b,c\n1,1,2\n1,{code},{code}\n2,2,{code}\n1,2,1\n"
    options = {"stage": ["a", "b", "c"], **options}
    advised = advice(lambda: census(text, **options), "means death")[0]
    close(census(text, **options, **advised)["U"], [[1 / 4, 1 / 3], [2 / 4, 1 / 3]])


def test_counts_with_blanks_and_no_zeros():
    with pytest.warns(xd.DemogWarning, match="No count is 0"):
        census("stage,fate,young\n1,1,2\n1,dead,\n", offspring="young")


def test_codes_say_what_words_mean():
    frame = histories()
    missed = (frame["plant"] + frame["year"]) % 7 == 0
    status = np.select([missed, frame["stage"] == "dead"], ["Übersehen", "tot"], "gesehen")
    records = frame.assign(status=status, stage=frame["stage"].where(status == "gesehen"))
    with pytest.raises(xd.DemogError, match=r"codes=\{('(gesehen|tot|Übersehen)': \.\.\.(, )?){3}\}"):
        xd.from_census(records, **LONG, alive="status")
    codes = {"Gesehen": True, "tot": False, "übersehen": None}
    close(xd.from_census(records, **LONG, alive="status", codes=codes)["U"], counted(frame[~missed])[0])
    for options in {"codes": codes}, {"alive": "status", "codes": {"tot": "dead"}}:
        with pytest.raises(xd.DemogError, match="codes= maps"):
            xd.from_census(records, **LONG, **options)


def test_codes_may_turn_a_column_of_deaths_round():
    close(census("stage,fate,died\na,a,0\na,,1\na,,1\n", alive="died", codes={0: True, 1: False})["U"], [[1 / 3]])


def test_where_chooses_records():
    frame = histories()
    ds = xd.from_census(frame.assign(plot=frame["plant"] % 3), **LONG, where={"plot": [0, 2]})
    close(ds["U"], counted(frame[frame["plant"] % 3 != 1])[0])


def test_ages_as_both_time_and_size():
    text = "ewe,age,lived\n1,1,1\n1,2,1\n1,3,0\n2,1,0\n3,2,1\n3,3,1\n3,4,0\n4,4,1\n4,5,0\n"
    ds = census(text, id="ewe", time="age", stage="age", alive="lived", breaks=[3])
    close(ds["U"], [[1 / 4, 0], [2 / 4, 2 / 5]])


@pytest.mark.parametrize("options", [{"breaks": [3]}, {"stages": [1, 2, 5]}])
def test_a_census_in_which_nobody_dies(options):
    text = "stage,fate\n1,2\n2,5\n5,5\n"
    with pytest.warns(xd.DemogWarning, match=r"No record dies.*dead=\[\]"):
        ds = census(text, **options)
    close(ds["U"].sum("stage_to"), 1)
    xr.testing.assert_identical(census(text, **options, dead=[]), ds)


def test_size_classes_in_the_first_row_are_no_units():
    ds = census('stage,fate\n"[0, 4)","[4, 9)"\n"[4, 9)",dead\n"[4, 9)","[0, 4)"\n')
    close(ds["U"], [[0, 0.5], [1, 0]])


@pytest.mark.parametrize("zero", ["0.0", "0,0", "0.00"])
def test_codes_hold_for_numbers_saved_with_decimals(zero):
    one = "1" + zero[1:]
    text = f"id;t;stage;died\n1;1;a;{zero}\n1;2;a;{zero}\n2;1;a;{zero}\n2;2;;{one}\n3;1;a;{zero}\n3;2;;{one}\n"
    close(census(text, id="id", time="t", alive="died", codes={0: True, 1: False})["U"], [[1 / 3]])


def test_codes_leave_no_letter_or_number_to_its_usual_meaning():
    text, options = "stage,fate,status\na,a,S\na,,N\na,,D\na,,dead\n", {"alive": "status"}
    with pytest.raises(xd.DemogError, match=r"codes=\{'S': \.\.\., 'N': \.\.\., 'D': \.\.\.\}"):
        census(text, **options)
    with pytest.raises(xd.DemogError, match="has 'N' in row 3"):
        census(text, **options, codes={"S": True, "D": False})
    close(census(text, **options, codes={"S": True, "D": False, "N": None})["U"], [[1 / 3]])
    with pytest.raises(xd.DemogError, match="has '0' in row 2"):
        census("stage,fate,status\na,,0\na,,1\n", **options, codes={1: False})
    with pytest.raises(xd.DemogError, match="differ only in case"):
        census(text, **options, codes={"D": True, "d": False})


def test_where_that_cuts_a_life_short():
    text = "id,t,stage,site\n1,1,a,x\n1,2,a,y\n2,1,a,x\n2,2,a,x\n3,1,a,x\n"
    options = {"id": "id", "time": "t", "dead": ""}
    with pytest.warns(xd.DemogWarning, match="left out row 3 of individuals"):
        census(text, **options, where={"site": "x"})
    close(census(text, **options, by="site")["U"].sel(site="x"), [[2 / 3]])
    # Here each site has its own individual with the tag 1.
    close(census(text + "1,1,a,y\n", **options, where={"site": "x"})["U"], [[1 / 3]])
    later = text.replace(",y", ",x") + "2,3,a,x\n"
    close(census(later, **options, where={"site": "x", "t": [1, 2]})["U"], [[2 / 3]])


def test_ids_that_differ_in_case():
    with pytest.warns(xd.DemogWarning, match="'ab1', 'AB1' differ only in case"):
        ds = census("id,t,stage\nab1,1,a\nAB1,2,a\nc,1,a\nc,2,a\n", id="id", time="t", dead="")
    close(ds["U"], [[1 / 2]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,t,stage\n1,1,a\n", {"id": "id"}, "id= and time= go together"),
        ("id,t,stage\n1,1,a\n", {"time": "t"}, "id= and time= go together"),
        ("id,t,stage,fate\n1,1,a,a\n", {"id": "id", "time": "t", "fate": "fate"}, "fates come from the next census"),
        ("x,y,fate\na,a,a\n", {"stage": ["x", "y"], "fate": "fate"}, "fates come from the next census"),
        ("x,y,z,n\na,a,a,1\n", {"stage": list("xyz"), "offspring": ["n"]}, "a column for each of the 2 steps"),
        ("x,y,n\na,a,1\n", {"stage": list("xy"), "alive": list("nnn")}, "alive needs a list"),
        ("stage,fate\nTotal,3\n", {}, "no record with a stage"),
        ("stage,fate\nNA,a\ndead,dead\n", {}, "no record with a stage"),
        ("stage,fate,n,n\na,dead,1,2\n", {"offspring": "n"}, "2 columns named 'n'"),
        ("y2001,y2002\na,dead\n", {"stage": ["y2002", "y2001"]}, "'y2002', 'y2001' are out of order"),
        ("stage,fate\n1,5\n5,dead\n", {"breaks": [4], "stages": list("abc")}, "2 classes .* stages= has 3 names"),
        ("id,t,stage\n1,10,a\n1,20,a\n1,26,a\n1,36,dead\n", {"id": "id", "time": "t"}, "20, 26 are much closer"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(xd.DemogError, match=message):
        census(text, **options)


def test_steps_may_be_half_as_long_again_as_others():
    text = "id,t,stage\n1,10,a\n1,16,a\n1,20,a\n1,29,a\n1,35,dead\n"
    close(census(text, id="id", time="t")["U"], [[3 / 4]])


def test_numbers_in_headings_that_are_no_years_may_fall():
    ds = census("ago2,ago1,ago0\na,a,a\na,dead,\n", stage=["ago2", "ago1", "ago0"], time="when", by="when")
    close(ds["U"].sel(when=["ago2", "ago1"]), [[[0.5]], [[1]]])


def test_a_stage_beside_a_death_is_not_used():
    text = "id,t,stage,lives\n1,1,a,1\n1,2,b,0\n2,1,a,1\n2,2,b,1\n3,1,b,1\n3,2,b,1\n4,1,a,1\n4,2,a,1\n"
    with pytest.warns(xd.DemogWarning, match="Row 3 has a stage, yet is not alive"):
        close(census(text, id="id", time="t", alive="lives")["U"], [[1 / 3, 0], [1 / 3, 1]])


def test_individuals_that_are_each_seen_once():
    ds = census("id,t,stage\n1,2001-05-01,a\n2,2001-05-01,a\n3,2002-05-01,a\n", id="id", time="t", dead="")
    close([ds["U"].item(), ds["sample_size"].item()], [0, 2])
