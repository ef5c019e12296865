"""The examples in the manual run, and print what it shows."""

import re
import runpy

import pytest

import xr_demog as xd
from tests.manual import PAGES, ROOT, run
from xr_demog.constructors import registry


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch):
    if "from xr_demog_ipm" in page.read_text("utf-8"):
        monkeypatch.syspath_prepend(ROOT / "plugins" / "xr-demog-ipm")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})

    def shown(path, figure):
        assert path.is_file()
        assert figure is not None, f"The code before {path.name} draws nothing."

    failed, attempted = run(page, shown)
    assert attempted > 0 == failed


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda script: script.name)
def test_a_script_runs_and_is_listed(script, capsys):
    runpy.run_path(str(script))
    assert capsys.readouterr().out
    assert script.name in (ROOT / "docs" / "index.md").read_text("utf-8")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: xr_demog\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(xd.__all__)
