"""A script's estimator changes identity with every value that it uses, and with nothing else."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import collections, dataclasses, enum, functools, json, math, operator, re, sys, types, typing
import numpy as np, pandas as pd
from scipy import interpolate, stats
from scipy.stats import norm
from pipeline.plugins.fingerprint import Fingerprint

C = int(sys.argv[1])

class Rule:
    def __init__(self, c): self.c = c
    def apply(self): return self.c

@dataclasses.dataclass(slots=True)
class Loss:
    func: object
    c: float

class Pair(typing.NamedTuple):
    a: int
    def scaled(self): return C * self.a

class Lazy:
    @functools.cached_property
    def value(self): return C

class Weights(list):
    def __init__(self, c): self.c = c

def tagged(): pass
tagged.c = C
one, two = [1], [2]

def using(value):
    return lambda sample: value

print(json.dumps({text: str(Fingerprint(using(eval(text)))) for text in sys.argv[2:]}))
"""
VALUES = [
    "Rule(C).apply",
    "Loss(abs, C)",
    "Pair(1)",
    "Lazy()",
    "tagged",
    "(norm, C)",
    "stats.norm(C, 1).ppf",
    "stats.gamma(C)",
    "interpolate.CubicSpline([0, 1, 2], [0, 1, C])",
    "np.vectorize(lambda x: C * x)",
    "np.arange(5000) * C",
    "np.random.default_rng(C)",
    "pd.DataFrame({'func': [C], 'name': ['a']})",
    "functools.partial(round, ndigits=C)",
    "operator.itemgetter(C)",
    "{'c': C}.get",
    "re.compile('a' * C)",
    "collections.deque([C])",
    "collections.defaultdict(lambda: C)",
    "collections.OrderedDict(c=C)",
    "types.MappingProxyType({'c': C})",
    "Weights(C)",
    "Pair(C)._asdict()",
    "types.SimpleNamespace(names={'a', 'b', 'c', 'd'}, c=C)",
    "enum.Enum('Kind', {'a': C}).a",
    "[math, np][C - 1]",
    "[np.sin, np.cos][C - 1]",
    "[[[1], 2], [[1, 2]]][C - 1]",
    "[[one, two, one], [one, two, two]][C - 1]",
]


@pytest.fixture(scope="module")
def identities(tmp_path_factory):
    def of(constant, blank_lines):
        (script := tmp_path_factory.mktemp("script") / "a.py").write_text(
            "\n" * blank_lines + SCRIPT
        )
        words = [sys.executable, script, str(constant), *VALUES]
        environment = os.environ | {"PYTHONHASHSEED": str(blank_lines)}
        return json.loads(subprocess.check_output(words, env=environment))

    return of(1, 1), of(1, 2), of(2, 1)


@pytest.mark.parametrize("value", VALUES)
def test_identity_follows_the_values_alone(identities, value):
    first, elsewhere, edited = (each[value] for each in identities)
    assert first == elsewhere != edited


REACHING = """
import importlib, json, sys
import helper, bare.inner
from helper import lazy, Holder
from pipeline.plugins.fingerprint import Fingerprint

def read(module):
    return module.C

ways = {text: eval("lambda sample: " + text) for text in sys.argv[1:]}
print(json.dumps({text: str(Fingerprint(way)) for text, way in ways.items()}))
"""
WAYS = [
    "read(helper)",
    "getattr(helper, 'c'.upper())",
    "vars(helper)['C']",
    "helper.__dict__['C']",
    "read(bare.inner)",
    "helper.later()",
    "lazy()",
    "Holder.module.C",
    "sys.modules['helper'].C",
    "importlib.import_module('hel' + 'per').C",
]
HELPER = """
import sys
C = {}
def later():
    import deferred
    return deferred.C
def lazy():
    return globals()["C"]
class Holder:
    module = sys.modules[__name__]
"""


def test_a_local_module_counts_whole_however_it_is_reached(tmp_path):
    def identities(helper, deferred):
        (tmp_path / "bare").mkdir(exist_ok=True)
        (tmp_path / "bare" / "inner.py").write_text(f"C = {helper}")
        (tmp_path / "helper.py").write_text(HELPER.format(helper))
        (tmp_path / "deferred.py").write_text(f"C = {deferred}")
        (tmp_path / "a.py").write_text(REACHING + "#" * len(list(tmp_path.iterdir())))
        return json.loads(subprocess.check_output([sys.executable, "-B", tmp_path / "a.py", *WAYS]))

    first, again, edited, deferred = (identities(*x) for x in ((1, 1), (1, 1), (2, 1), (1, 2)))
    assert first == again
    assert [way for way in WAYS if first[way] == edited[way]] == []
    assert first["helper.later()"] != deferred["helper.later()"]
