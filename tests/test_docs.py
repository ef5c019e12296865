"""The examples in the manual run, and print what it shows."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import xr_demog as xd
from xr_demog.constructors import registry

matplotlib.use("agg")

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")] if "```pycon" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch):
    if "from xr_demog_ipm" in page.read_text("utf-8"):
        monkeypatch.syspath_prepend(ROOT / "plugins" / "xr-demog-ipm")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    text = re.sub(r"^```.*$", "", page.read_text("utf-8"), flags=re.MULTILINE)
    examples = doctest.DocTestParser().get_doctest(text, {"__name__": "page"}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    plt.close("all")
    assert attempted > 0 == failed


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda script: script.name)
def test_a_script_runs_and_is_listed(script, capsys):
    runpy.run_path(str(script))
    assert capsys.readouterr().out
    assert script.name in (ROOT / "docs" / "index.md").read_text("utf-8")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: xr_demog\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(xd.__all__)
