"""What a file holds beside the model is named in a warning."""

import numpy as np
import pytest

import xr_demog as xd
from tests.io.advice import DRY, WET, lines, options_in, read
from tests.io.r_files import rda
from tests.io.test_matrices import workbook
from tests.io.test_objects import mat
from tests.support import close

SOURCES = {
    "page": lambda found: read("\n".join(f"{title}\n{lines(matrix)}" for title, matrix in found.items())),
    "labelled": lambda found: read("\n".join(f"{title}\n{lines(own, list('abc'))}" for title, own in found.items())),
    "sheets": lambda found: xd.read_table(workbook(**{title: lines(matrix) for title, matrix in found.items()})),
    "R list": lambda found: xd.read_table(rda({"x": found})),
    "R workspace": lambda found: xd.read_table(rda(found)),
    "struct": lambda found: xd.read_table(mat({"x": found})),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("title", ["Elasticities", "sensitive", "high_variance"])
def test_a_matrix_titled_as_a_result(source, title):
    with pytest.warns(xd.DemogWarning, match=f"(Left out|has) '{title}'"):
        close(SOURCES[source]({"tolerant": WET, title: DRY})["A"], WET)


@pytest.mark.parametrize("source", ["sheets", "R list", "struct"])
def test_a_site_that_may_be_standard_errors(source):
    with pytest.warns(xd.DemogWarning, match="Read 'SE' as a model"):
        close(SOURCES[source]({"NW": WET, "SE": DRY})["A"], [WET, DRY])


@pytest.mark.parametrize(("source", "name"), [(rda, "x$wet"), (mat, "x.wet")])
def test_a_vector_beside_one_model(source, name):
    found = {"wet": WET, "dry": DRY.ravel()}
    with pytest.warns(xd.DemogWarning, match="'dry' of a list"):
        close(xd.read_table(source({"x": found}))["A"], WET)
    with pytest.warns(xd.DemogWarning, match="Only 'wet' was read, though the file has 'dry'"):
        close(xd.read_table(source(found))["A"], WET)
    with pytest.warns(xd.DemogWarning, match="'n' of a list"):
        close(xd.read_table(source({"x": {"matU": DRY, "matF": WET, "n": np.ones(3)}}))["F"], WET)
    close(xd.read_table(source({"x": found}), name=name)["A"], WET)
    close(xd.read_table(source(found), name="wet")["A"], WET)


def test_a_rate_under_an_unknown_heading():
    text = "stage,survival,fecundity,Dauer\nyoung,0.5,0,2\nold,0.8,1.5,6\n"
    with pytest.warns(xd.DemogWarning, match="'Dauer' were left out.*'duration'") as caught:
        read(text)
    close(read(text, **options_in(caught[0].message)[0])["survival"], [0.5, 0.8])
    close(read(text, columns={"duration": "Dauer"})["duration"], [2, 6])
    assert "duration" not in read(text.replace("Dauer", "duration"), columns={"duration": None})


@pytest.mark.parametrize(
    "heading", ["survival_se", "survival_sd", "SE (survival)", "Std. error of fecundity", "fec.sd"]
)
def test_the_error_of_a_rate_is_passed_over(heading):
    close(read(f"stage,survival,fecundity,{heading}\na,0.5,0,0.1\nb,0.8,2,0.2\n")["survival"], [0.5, 0.8])


def test_only_the_error_of_a_column_that_is_there_is_passed_over():
    close(read("age,lx,lx_se\n0,1,0\n1,0.4,0.1\n")["lx_se"], [0, 0.1])
    with pytest.warns(xd.DemogWarning, match="'growth_se', 'seeds' were left out"):
        read("stage,survival,fecundity,growth_se,seeds\na,0.5,0,0.1,0\nb,0.8,2,0.2,9\n")
