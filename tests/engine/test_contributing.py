"""The examples of CONTRIBUTING.md, against closed forms."""

import re

import numpy as np
import pytest
from support.data import ROOT

from censim import RightCensored, fit
from pipeline.plugins.files import PluginFile


@pytest.fixture(autouse=True)
def _examples(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.S)
    code = "\n".join([*blocks, "from censim import family", "family(Rayleigh)"])
    (tmp_path / "contributed.py").write_text(code, "utf-8")
    PluginFile.read(tmp_path / "contributed.py").load()


def test_the_family():
    x = np.array([1.0, 2.0, 4.0])
    assert fit(x, "rayleigh")["scale"] == pytest.approx(np.sqrt(np.mean(x**2)))


def test_the_estimator():
    sample = RightCensored.smallest([1.0, 2.0, 4.0, 9.0], 3)
    assert fit(sample, "exponential", "unbiased_rate")["rate"] == pytest.approx(2 / 11)


def test_the_scheme(run, study_file):
    factors = {"family": "exponential", "n": 200, "scheme": "staggered", "end": 2}
    found = run(study_file(factors=factors, estimators=["mle"], baseline="mle", targets=["rate"]))
    assert found.replicates["censored"].mean() == pytest.approx((1 - np.exp(-2)) / 2, abs=0.02)
