"""Drawing samples by the scheme `custom`, against the named scheme that does the same."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from benchmarks.timing import Timer, compare, timer
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

PAIRS: list[tuple[dict[str, Any], dict[str, Any]]] = [
    ({"scheme": "type2", "r": 60}, {"end": "order(60)"}),
    ({"scheme": "type1", "time": 1}, {"end": 1}),
    ({"scheme": "hybrid", "r": 60, "time": 1}, {"end": "min(order(60), 1)"}),
    ({"scheme": "random_exponential", "censoring_rate": 0.5}, {"end": "exponential(0.5)"}),
    ({"scheme": "random_uniform", "p": 0.7}, {"end": "sample_quantile(0.7)*uniform(0.5, 1.5)"}),
    ({"scheme": "detection_limit", "p": 0.3}, {"floor": "quantile(0.3)"}),
    ({"scheme": "losses", "deductible": 1, "limit": 2}, {"entry": 1, "end": 2}),
    ({"scheme": "inspection", "times": [0.5, 1, 1.5]}, {"visit_gap": 0.5, "visit_count": 3}),
    # These two differ a little, since `custom` selects on the entry and the other does not.
    (
        {"scheme": "delayed_entry", "entry": 1, "follow_up": 1},
        {"entry": "uniform(0, 1)", "end": "entry + 1"},
    ),
]


def drawing(factors: dict[str, Any]) -> Timer:
    factors = {"family": "weibull", "shape": 1.5, "n": 100, "scheme": "custom"} | factors
    with TemporaryDirectory() as folder:
        file = Path(folder, "study.yaml")
        file.write_text(yaml.safe_dump({"factors": factors, "estimators": ["mle"]}))
        study = load_study(file).study
    sampler = Sampler(study, study.scenarios[0])
    return timer(lambda: sampler.draw(0), study.scenarios[0].design.block, repeats=20)


def run() -> None:
    for named, custom in PAIRS:
        compare(f"custom over {named['scheme']}", drawing(custom), drawing(named), at_most=2)
