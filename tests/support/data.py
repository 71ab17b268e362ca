"""Reference files, and the precision to which a figure was printed."""

from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

import estimators

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
FLUID = ROOT / "examples" / "insulating_fluid.csv"
_OUTSIDE = ROOT.parent / "shared" / "datasets"


def dataset(name):
    path = (DATA if name.startswith("hard/") else _OUTSIDE) / name
    if not path.exists():
        pytest.skip(f"{name} has its own licence, and ../shared/datasets is absent")
    return path


def observations(path):
    return estimators.observations(**{k: v.to_numpy() for k, v in pd.read_csv(path).items()})


def published(name):
    table = pd.read_csv(DATA / "published" / f"{name}.csv", dtype={"printed": str})
    digit = table["printed"].map(lambda text: 10.0 ** Decimal(text).as_tuple().exponent)
    return table.assign(digit=digit, printed=table["printed"].astype(float)).fillna({"erratum": ""})
