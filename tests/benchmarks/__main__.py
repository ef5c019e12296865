"""Prints the table of docs/performance.md. Name some sections to run fewer."""

import collections
import importlib
import platform
import sys

import numba
import numpy as np

from tests.benchmarks.harness import print_row, ratio

RUNS = 3
SECTIONS = {
    "whole_job": "From climate",
    "range_map": "A range map",
    "seasons": "Daily climate and rates",
    "cluster": "Out of core",
    "analyses": "Every analysis, on 100,000 matrices of six stages",
    "eigen": "Other sizes",
    "grids": "`lambda_` on a grid of a million cells",
    "long_runs": "Long runs",
    "density": "Density dependence",
    "viability": "Random vital rates",
    "space": "Dispersal on a grid",
    "patches": "Patches",
    "reading": "Reading",
    "latency": "The first answer of a new installation",
}


def main(sections):
    if not set(sections) <= set(SECTIONS):
        sys.exit(f"Choose sections from: {', '.join(SECTIONS)}")
    print(
        f"Python {platform.python_version()}, NumPy {np.__version__}, numba {numba.__version__}, "
        f"{numba.config.NUMBA_NUM_THREADS} threads\n"
    )
    print_row("job", "xr-demog", "against", "ratio")
    print("|---|---|---|---|")
    for section in sections:
        print_row(f"**{SECTIONS[section]}**", "", "", "")
        rows = collections.defaultdict(list)
        for _ in range(RUNS):
            for found in importlib.import_module(f"tests.benchmarks.{section}").run():
                rows[found.job, found.baseline].append(found)
        for (job, baseline), runs in rows.items():
            ratios = sorted(found.theirs / found.ours for found in runs)
            middle = sorted(runs, key=lambda found: found.ours)[RUNS // 2]
            print_row(job, middle.unit(middle.ours), baseline, f"{ratio(ratios[0])}–{ratio(ratios[-1])}")


if __name__ == "__main__":
    main(sys.argv[1:] or SECTIONS)
