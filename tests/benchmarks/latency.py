"""How long the first answers take, in a new process with no compiled code on disk."""

import os
import tempfile

from tests.benchmarks.harness import Comparison, in_new_process

FIRST = "lambda_ stable_stage reproductive_value elasticity damping_ratio life_expectancy generation_time"
JOBS = {
    "the README's first example": """
    import scipy.special
    @xd.expects(tas="degC")
    def alpine(tas, sigma, gamma, fertility):
        return xd.constructors.size_based(sigma * scipy.special.expit(3.6 - 0.2 * tas), gamma, fertility)
    climate = xd.examples.climate_grid().coarsen(time=240).mean(keep_attrs=True)
    grid = climate.demog.build(alpine, sigma=[0.5, 0.8, 0.95], gamma=[0.4, 0.25, 0], fertility=[0, 0.5, 3])
    grid.demog.lambda_().assign_coords(time=[2000, 2020, 2040]).plot(col="time", center=1, cmap="RdBu")
    """,
    "eight analyses of one matrix": f"""
    ds = xd.examples.teasel()
    assert abs([getattr(ds.demog, name)() for name in {FIRST.split()}][0] - 1.884181) < 1e-6
    ds.demog.project([1] * 7, steps=20)
    """,
}
CODE = """
    start = time.perf_counter()
    import xr_demog as xd
    from xr_demog.numerics.jit import decorators
    decorators.INTERPRETER_SECONDS *= {interpret}
    {job}
    print(time.perf_counter() - start)
"""


def first_run(name, interpret):
    code = CODE.format(interpret=interpret, job=JOBS[name])
    with tempfile.TemporaryDirectory() as cache:
        # pip writes the bytecode when it installs.
        return in_new_process(
            code, os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": "", "MPLBACKEND": "agg"}
        )


def run():
    for name in JOBS:
        yield Comparison(f"{name}, with imports", first_run(name, 1)[0], "compiling at once", first_run(name, 0)[0])
