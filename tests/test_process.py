"""Behaviour that only a fresh interpreter shows."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import xr_demog as xd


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
        from xr_demog.numerics.eigen import perron_block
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


def test_the_cache_heals_and_follows_every_file_of_the_kernels(tmp_path):
    shutil.copytree(Path(xd.__file__).parent, tmp_path / "xr_demog", ignore=shutil.ignore_patterns("__pycache__"))
    kernels, cache = tmp_path / "xr_demog" / "numerics", tmp_path / "cache"
    (kernels / "constant.py").write_text("VALUE = 1")
    (kernels / "probe.py").write_text(
        "from .constant import VALUE\nfrom .jit.decorators import compiled\n@compiled\ndef probe():\n    return VALUE"
    )
    code = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        from xr_demog.numerics.probe import probe
        print(probe(), "loaded" if probe.stats.cache_hits else "compiled")
    """

    def answer():
        return run(code, NUMBA_CACHE_DIR=str(cache))

    assert [answer(), answer()] == ["1 compiled", "1 loaded"]
    (kernels / "constant.py").write_text("VALUE = 22")
    assert answer() == "22 compiled"
    for ending, damage in ("nbi", lambda _: b""), ("nbc", lambda old: old[:900] + bytes(200) + old[1100:]):
        (file,) = cache.rglob(f"*.{ending}")
        file.write_bytes(damage(file.read_bytes()))
        assert [answer(), answer()] == ["22 compiled", "22 loaded"]


def test_running_without_the_compiler_is_refused_by_name():
    with pytest.raises(AssertionError, match="cannot run with NUMBA_DISABLE_JIT"):
        run("import xr_demog as xd; xd.examples.teasel().demog.lambda_()", NUMBA_DISABLE_JIT="1")


def test_ctrl_c_ends_runs_that_would_take_hours():
    """The process ends only if each call returns, its threads stop, and so does the one that dask runs."""
    code = """
        import signal, threading, xr_demog as xd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        ds = xd.examples.synthetic().isel(species=0, site=0)
        calls = [
            lambda n: ds.demog.stochastic_growth("year", steps=n),
            lambda n: ds.demog.quasi_extinction([9, 9, 9], dim="year", threshold=1e-9, steps=10, replicates=n // 10),
            lambda n: ds.chunk().demog.stochastic_growth("year", steps=n).compute(),
            lambda n: ds.demog.viability([9, 9, 9], dim="year", threshold=1e-9, steps=min(n, 10**7), at=[0]),
        ]
        for call in calls:
            call(10)
            threading.Timer(0.5, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
            try:
                call(10**11)
            except KeyboardInterrupt:
                print("stopped", flush=True)
            for thread in [thread for thread in threading.enumerate() if thread.daemon]:
                thread.join()
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True, timeout=900, check=False
    )
    assert done.stdout.split() == ["stopped"] * 4, done.stderr
