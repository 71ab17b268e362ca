"""Bayes estimates of any target, under any of four losses."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.methods.bayes import quantiles
from estimators.methods.bayes.density import PosteriorDensity
from estimators.methods.bayes.lattice import AGREEMENT, Nodes, Posterior
from estimators.methods.bayes.priors import Prior, Priors, read_priors
from estimators.samples.batches import Samples

Loss = Literal["squared", "absolute", "linex", "entropy"]

_MOST_AT_EDGE = 0.05


def _checked_priors(family: Family, options: Mapping[str, Any], *_: object) -> list[Prior]:
    """Check the options against the family, and return a prior for each free parameter."""
    if options.get("c") == 0 and options.get("loss") in ("linex", "entropy"):
        raise InputError(f"c: the {options['loss']} loss needs a c other than 0")
    return read_priors(options.get("priors"), family, options.get("fixed") or {}, "priors")


@estimator(
    batched=True,
    data="any",
    can=("standard_errors", "posterior", "targets", "fixed"),
    check=_checked_priors,
)
def bayes(
    samples: Samples,
    family: Family,
    targets: Sequence[str],
    *,
    priors: Priors = None,
    loss: Loss = "squared",
    c: float = 1.0,
    fixed: Fixed = None,
) -> Estimate:
    """The posterior of each target itself, by quadrature. Its standard error is the posterior's."""
    densities = _checked_priors(family, {"priors": priors, "loss": loss, "c": c, "fixed": fixed})
    posterior = Posterior(PosteriorDensity(samples, family, densities, fixed or {}))
    values, errors = ({name: np.full(len(samples), np.nan) for name in targets} for _ in range(2))
    tables = {name: np.full((quantiles.SLICES, len(samples)), np.nan) for name in targets}
    for nodes in posterior.integrated():
        rows = nodes.rows
        for name in targets:
            link, drawn = family.link_of(name), family.target(name, *nodes.parameters)
            table = quantiles.table(family.linked_target(name, *nodes.parameters), nodes.weights)
            low, median, high = link.back(quantiles.at(table, 0.16, 0.5, 0.84))
            width = np.maximum((high - low) / 2, 1e-12 * np.abs(median))
            standard = (drawn - median[:, None]) / width[:, None]
            best = _best(nodes, drawn, standard, median, width, loss, c)
            values[name][rows], tables[name][:, rows] = best, table
            errors[name][rows] = width * _standard_deviation(nodes, standard)
    return Estimate(values, errors, failures=posterior.failures, posterior=tables)


def _best(
    nodes: Nodes, drawn: Array, standard: Array, median: Array, width: Array, loss: Loss, c: float
) -> Array:
    """The estimate with the least expected loss. NaN where that expectation does not exist."""
    match loss:
        case "absolute":
            return median
        case "squared":
            mean, error = nodes.mean(standard)
            best, error = median + width * mean, width * error
        case "linex":  # −ln E[exp(−cθ)]/c
            log_mean, error = _log_mean_exp(nodes, -c * (drawn - median[:, None]))
            best, error = median - log_mean / c, error / abs(c)
        case "entropy":  # E[θ^−c]^(−1/c)
            log_mean, error = _log_mean_exp(
                nodes, -c * np.log(np.where(drawn < 0, np.nan, drawn) / median[:, None])
            )
            best = median * np.exp(-log_mean / c)
            error = best * error / abs(c)
    return np.where(error <= 2 * AGREEMENT * width, best, np.nan)


def _log_mean_exp(nodes: Nodes, exponent: Array) -> tuple[Array, Array]:
    top = np.where(nodes.weights > 0, exponent, -np.inf).max(axis=1)
    mean, error = nodes.mean(np.exp(exponent - top[:, None]))
    # Where the edge of the lattice carries much of the mean, nothing bounds the error.
    return top + np.log(mean), np.where(error < _MOST_AT_EDGE * mean, error / mean, np.inf)


def _standard_deviation(nodes: Nodes, values: Array) -> Array:
    variance, error = nodes.mean((values - nodes.mean(values)[0][:, None]) ** 2)
    return np.where(error <= 10 * AGREEMENT * variance + 1e-6, np.sqrt(variance), np.nan)
