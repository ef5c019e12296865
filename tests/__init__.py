import os
from pathlib import Path

DATA = Path(os.environ.get("XR_DEMOG_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data").resolve()
