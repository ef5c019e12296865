import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def studies():
    """The folder of published studies, which is not part of the repository."""
    folder = (
        Path(os.environ.get("XR_DEMOG_DATA") or Path(__file__).resolve().parents[4] / "shared" / "data") / "studies"
    )
    if not folder.is_dir():
        pytest.skip("the real data sets are not at hand: name their folder in XR_DEMOG_DATA")
    return folder.resolve()
