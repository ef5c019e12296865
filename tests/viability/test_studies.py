"""The published answers of two studies."""

import json

import numpy as np
import pytest

from tests.viability import studies


def test_the_risk_of_hudsonia(data):
    found = studies.hudsonia(data / "studies" / "hudsonia.json", replicates=4000, seed=1)
    assert found["probability"].sel(step=50) == pytest.approx(0.80, abs=0.05)


def test_the_stochastic_growth_of_cholla(data):
    file = data / "studies" / "cholla.json"
    yearly, found = studies.cholla(file, steps=4000, seed=1)
    np.testing.assert_allclose(yearly, json.loads(file.read_text())["target"]["lambda_by_year"][70:], rtol=1e-10)
    assert np.exp(found["log_lambda"]) == pytest.approx(0.949, abs=0.003)
