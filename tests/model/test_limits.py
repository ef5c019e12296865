import numpy as np
import pytest
import scipy.sparse
import xarray as xr

import xr_demog as xd
from tests.support import LESLIE, no_compute
from xr_demog.model import limits

YEARS = xd.examples.synthetic().isel(species=0, site=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: YEARS.demog.project([1, 1, 1], steps=10**10),
        lambda: YEARS.demog.project([1, 1, 1], steps=10**400),
        lambda: YEARS.demog.life_table(max_age=1e300),
        lambda: YEARS.demog.life_table(max_age="1e9 years"),
        lambda: YEARS.demog.simulate([1, 1, 1], dim="year", steps=100, replicates=10**9),
        lambda: YEARS.demog.quasi_extinction([1, 1, 1], dim="year", threshold=1, steps=10**4, replicates=10**9),
        lambda: YEARS.demog.stochastic_growth("year", steps=2**63),
        lambda: YEARS.demog.stochastic_elasticity("year", steps=10**11),
        lambda: YEARS.demog.stochastic_ltre("year", reference=YEARS, steps=10**11),
        lambda: xd.from_matrices(np.ones((90, 90))).expand_dims(x=10**7).demog.elasticity(),
        lambda: xd.from_matrices(scipy.sparse.coo_array((10**7, 10**7))),
    ],
)
def test_what_could_not_end_is_refused(call):
    with pytest.raises(xd.DemogError, match="past the limit"):
        call()


def test_a_result_too_large_for_memory_can_be_had_lazily(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 10**8)
    ds = xd.from_matrices(LESLIE).expand_dims(site=10**5)
    with pytest.raises(xd.DemogError, match=r"0\.2 GB, past the limit of 0\.1 GB.*\.chunk\(\)"):
        ds.demog.project([1, 0, 0], steps=100)
    with no_compute():
        lazy = ds.chunk(site=1000).demog.project([1, 0, 0], steps=100)
    assert lazy.isel(site=-1, step=1).values.tolist() == [0, 0.5, 0]


@pytest.mark.parametrize("progress", [False, True])
def test_running_out_of_memory_is_reported_with_advice_from_any_thread(progress):
    def greedy(rate):
        if len(rate) > 10:
            raise MemoryError
        return rate[:, None, None] * np.ones((3, 3))

    matrices = xd.assemble(greedy, xr.DataArray(np.linspace(1, 2, 9000), dims="cell"), stages=3)
    with pytest.raises(xd.DemogError, match="ran out of memory"):
        xd.lambda_(matrices, progress=progress)
