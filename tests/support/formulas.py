"""Families and targets that are defined by formulas, as a YAML plug-in defines them."""

from estimators.families import FAMILIES
from estimators.families.defined import Defined

GIE = {"parameters": ["alpha", "lam"], "cdf": "1 - (1 - exp(-lam/x))^alpha"}
CURED = {
    "parameters": {"cure": "unit", "shape": "positive", "scale": "positive"},
    "sf": "cure + (1 - cure)*exp(-(x/scale)^shape)",
}


def define_family(name="own", **written):
    Defined.read({"families": {name: written}}).register()
    return FAMILIES[name]


def define_targets(**written):
    Defined.read({"targets": written}).register()
