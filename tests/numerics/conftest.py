import numpy as np
import pytest

from xr_demog.numerics.jit import progress


@pytest.fixture
def counter(monkeypatch):
    """The counter to which compiled loops report their progress."""
    own = np.zeros(2)
    monkeypatch.setattr(progress, "current", lambda: own)
    return own
