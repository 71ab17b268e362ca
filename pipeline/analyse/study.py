"""Write a study file from a fit, to compare estimators and intervals on data like the user's.

The study takes the fitted distribution as the truth, and imitates the sample's size and censoring.
"""

import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from estimators import Fit, InputError, fit
from estimators.contract.method import METHODS
from estimators.designs.scheme import SCHEMES, Scheme
from estimators.families import FAMILIES, Distribution, Family, LocationScale
from estimators.families.defined import Defined
from estimators.intervals import pivotal
from estimators.intervals.kinds import INTERVALS
from estimators.wrapping.options import Procedure
from pipeline.analyse.analysis import Analysis
from pipeline.analyse.pattern import imitate_scheme
from pipeline.datafile.reader import DataFile
from pipeline.study.load import load_study

# A study compares these methods and intervals with mle and Wald's interval, where they apply.
_RIVALS = "mps", "gls", "ls_adjusted", "anderson_darling", "min_chisq"
_INTERVALS = "log_wald", "profile", "pivotal"
_RESAMPLES = 400
# The next three limits keep a run near half a minute on two cores.
_MAX_BOOTSTRAP_N = 200  # the largest sample that gets a bootstrap interval
_VALUE_BUDGET = 1_000_000  # the values in all replicates of a scenario, for a location-scale family
_SLOWDOWN = 10  # Any other family gets this many times fewer values.


def check_study_path(path: Path, covariates: Sequence[str]) -> None:
    """Raise InputError unless `path` can be a new YAML file, and there are no covariates."""
    if covariates:
        raise InputError("--study does not go with --covariate")
    if path.suffix not in (".yaml", ".yml"):
        raise InputError(f"--study: {path} must end in .yaml")
    if path.exists() or path.is_symlink():
        raise InputError(f"--study: {path} exists, and is never overwritten. Choose another name")
    if not path.parent.is_dir():
        raise InputError(f"--study: there is no folder {path.parent}")


def write_study(path: Path, file: DataFile, analysis: Analysis, level: float) -> None:
    """Write the study file, after checking that it loads. An existing file is never replaced."""
    if analysis.fits["mle"].status != "ok":
        raise InputError("--study needs a fit to take as the truth, and there is none")
    text = "\n".join(_study_lines(file, analysis, level)) + "\n"
    try:
        with TemporaryDirectory() as scratch:
            trial = Path(scratch, "study.yaml")
            trial.write_text(text, "utf-8")
            load_study(trial)
        with path.open("x", encoding="utf-8") as out:
            out.write(text)
    except InputError as error:
        raise InputError(f"--study: no study of these data can be run: {error}") from None
    except OSError as error:
        raise InputError(f"--study: {path} cannot be written: {error.strerror}") from None


def _study_lines(file: DataFile, analysis: Analysis, level: float) -> Iterator[str]:
    """Yield the lines of the study file."""
    family, n = FAMILIES[analysis.family], int(file.data.count.sum())
    fitted = Distribution(family, tuple(analysis.fits["mle"][name] for name in family.parameters))
    pattern = imitate_scheme(file.data, fitted)
    names = _usual_form(family)
    targets = list(dict.fromkeys([names[0], *(analysis.targets or ["q0.1"])]))
    options: dict[str, Any] = {
        k: tuple(x) if isinstance(x, list) else x for k, x in pattern.factors.items()
    }
    scheme = SCHEMES[options.pop("scheme")](**options)
    values = _VALUE_BUDGET / (1 if isinstance(family, LocationScale) else _SLOWDOWN)
    # The number of replicates is a multiple of 100, from 100 to 1,000.
    replicates = int(min(max(round(values / scheme.footprint(n), -2), 100), 1000))
    name = Path(file.name).name.replace("${", "")  # "${" would start an interpolation.

    question = f"With data like those of {name}, which estimator and which interval can be trusted?"
    yield f"description: {json.dumps(question, ensure_ascii=False)}"
    yield "seed: 1"
    yield f"replicates: {replicates}"
    defined = Defined.visible()
    own = {name: each for name, each in defined.families.items() if name == family.name}
    if formulas := Defined(own, defined.targets).written:
        yield from yaml.safe_dump({"define": formulas}, sort_keys=False, width=1e9).splitlines()
    yield "factors:"
    yield f"  family: {family.name}"
    yield f"  # The fit, and any best fits with the {names[0]} at its {100 * level:g}% limits."
    yield "  truth:"
    mle = analysis.fits["mle"]
    for each in _truths(file, mle, family, shape=names[0], targets=targets, level=level):
        yield f"    - {_inline_yaml({x: _rounded(each[x], each.standard_error(x)) for x in names})}"
    yield f"  n: {n}"
    yield from textwrap.wrap(
        pattern.in_words + ".", 100, initial_indent="  # ", subsequent_indent="  # "
    )
    for key, value in pattern.factors.items():
        yield from textwrap.wrap(f"  {key}: {_inline_yaml(value)}", 100, subsequent_indent="    ")
    yield f"targets: {_inline_yaml(targets)}"
    yield "estimators:  # mle itself has Wald's interval"
    for label, settings in _estimators(family, scheme, n, targets):
        yield f"  {label}: {_inline_yaml(settings | ({} if level == 0.95 else {'level': level}))}"
    yield "baseline: mle"
    yield f"layout: {{x: {names[0]}}}"


def _usual_form(family: Family) -> list[str]:
    """Return the parameters as people quote them, with the one most like a shape first."""
    if {"shape", "scale"} <= set(family.forms) and len(family.ranges) == 2:
        return ["shape", "scale"]
    return sorted(family.ranges, key=lambda x: (x != "shape", x != "sigma", x == family.location))


def _truths(
    file: DataFile, mle: Fit, family: Family, shape: str, targets: Sequence[str], level: float
) -> Iterator[Fit]:
    """Yield the fits to use as truths: `mle`, and the best fit at each profile limit of `shape`.

    A limit is left out if the family has one parameter, if the limit is not inside the range of
    `shape`, or if its fit has a target that is not finite.
    """
    low, high = mle.interval(shape, "profile", level).tolist()
    for limit in (low, None, high):
        if limit is None:
            yield mle
        elif (
            len(family.ranges) > 1
            and family.range_of(shape).low < limit < family.range_of(shape).high
        ):
            found = fit(file.data, family, fixed={shape: limit})
            if all(math.isfinite(found[x]) for x in targets):
                yield found


def _estimators(
    family: Family, scheme: Scheme, n: int, targets: Sequence[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the label and settings of each estimator that applies to this family and scheme."""
    kinds, plan = scheme.kinds(n), scheme.censoring_plan(n)
    yield "mle", {"method": "mle"}
    for kind in _INTERVALS:
        is_exact = kind != "pivotal" or all(pivotal.is_exact_for(family, x) for x in targets)
        if not INTERVALS[kind].objection(Procedure(METHODS["mle"], {}, family), plan) and is_exact:
            yield f"mle_{kind}", {"method": "mle", "interval": kind}
    is_fast = isinstance(family, LocationScale) and not METHODS["gls"].objection(family, *kinds)
    if is_fast and n <= _MAX_BOOTSTRAP_N:
        yield "mle_bootstrap", {"method": "mle", "interval": "bootstrap", "resamples": _RESAMPLES}
    for name in (x for x in _RIVALS if not METHODS[x].objection(family, *kinds)):
        yield name, {"method": name}


def _rounded(value: float, se: float | None) -> float:
    """Round to five significant digits, or to more if the standard error is small enough."""
    digits = math.log10(abs(value / se)) + 3 if se and value and math.isfinite(se) else 0
    return float(f"{value:.{max(5, math.ceil(digits))}g}")


def _inline_yaml(value: Any) -> str:
    """Return a value as YAML on one line."""
    plain = json.loads(json.dumps(value))
    text = yaml.safe_dump([plain], default_flow_style=True, sort_keys=False, width=1e9)
    return text.strip()[1:-1]  # This drops the brackets of the enclosing list.
