"""Running the examples of a page. ``python -m tests.manual [page.md ...]`` also draws the pages' pictures anew."""

import doctest
import re
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

matplotlib.use("agg")

ROOT = Path(__file__).parents[1]
PAGES = sorted(p for p in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")] if "```pycon" in p.read_text("utf-8"))
PICTURE = re.compile(r"^!\[.*\]\((.+)\)$", re.MULTILINE)


def run(page, keep):
    """The failed and attempted examples. `keep` gets the path of each picture, and the figure drawn just before it."""
    runner, names = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), {"__name__": "page"}
    pieces, line = PICTURE.split(re.sub(r"^```.*$", "", page.read_text("utf-8"), flags=re.MULTILINE)), 0
    for text, picture in zip(pieces[::2], [*pieces[1::2], None], strict=True):
        examples = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), line)
        examples.globs, line = names, line + text.count("\n")
        runner.run(examples, clear_globs=False)
        if picture:
            keep(page.parent / picture, plt.gcf() if plt.get_fignums() else None)
            plt.close("all")
    plt.close("all")
    return runner.failures, runner.tries


def save(path, figure):
    from io import BytesIO

    from PIL import Image

    figure.savefig(whole := BytesIO(), format="png", dpi=100, bbox_inches="tight")
    Image.open(whole).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)


if __name__ == "__main__":
    import contextlib
    import tempfile

    chosen = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.exit(any([run(page, save)[0] for page in chosen]))  # noqa: C419 (every page is to run)
