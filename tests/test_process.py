"""Behaviour that only a fresh interpreter shows."""

import os
import subprocess
import sys
import textwrap

import pytest


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", textwrap.dedent(code)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_leaves_the_heavy_packages_alone():
    code = """
        import sys, xarray
        before = set(sys.modules)
        import xr_demog
        print(sorted({"numba", "pint", "matplotlib", "dask", "scipy"} & (set(sys.modules) - before)))
    """
    assert run(code) == "[]"


def test_dask_threads_survive_the_workqueue_layer():
    code = """
        import xr_demog as xd
        ds = xd.examples.killer_whale().expand_dims(cell=40_000).chunk(cell=500)
        growth = ds.demog.lambda_().compute(scheduler="threads", num_workers=8)
        print(f"{growth.min():.7f} {growth.max():.7f}")
    """
    assert run(code, NUMBA_THREADING_LAYER="workqueue") == "1.0254413 1.0254413"


def test_kernels_compile_with_nowhere_to_cache():
    # Permissions do not stop root, so the refusal is put where numba tests a folder.
    code = """
        import numba, tempfile
        def refuse(*args, **kwargs):
            raise PermissionError("read-only file system")
        tempfile.TemporaryFile = refuse
        import xr_demog as xd
        growth = xd.examples.killer_whale().demog.lambda_()
        from xr_demog.kernels import perron_block
        print(f"{growth:.7f}", perron_block._roots.stats.cache_path)
    """
    assert run(code) == "1.0254413 None"


def test_the_application_registry_of_pint_is_left_alone():
    code = """
        import pint, xr_demog as xd
        before = pint.get_application_registry().get()
        xd.examples.teasel().demog.lambda_(per="2 mo")
        print(pint.get_application_registry().get() is before, hasattr(before, "individual"))
    """
    assert run(code) == "True False"


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("matplotlib", "ds.demog.plot.matrix()", "plot"),
        ("tqdm", "ds.expand_dims(year=2).demog.stochastic_growth('year', progress=True)", "progress"),
    ],
)
def test_a_missing_extra_is_named(module, call, extra):
    code = f"""
        import sys
        sys.modules["{module}"] = None
        import xr_demog as xd
        ds = xd.examples.teasel()
        try:
            {call}
        except ImportError as error:
            print(error)
    """
    assert f'pip install ".[{extra}]"' in run(code)
