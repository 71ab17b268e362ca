"""Bayes estimates of any target θ, each from its own posterior.

The estimate minimises the posterior expectation of one of four losses:

    squared     E[θ]
    absolute    the median of θ
    linex       −ln E[exp(−c·θ)]/c
    entropy     E[θ^−c]^(−1/c)

The expectations are weighted sums over the nodes that `lattice.py` provides. An expectation whose
numerical error is too large is reported as NaN.

Sources: Zellner (1986), Bayesian estimation and prediction using asymmetric loss functions;
Calabria and Pulcini (1996), Point estimation under asymmetric loss functions for left-truncated
exponential samples.
"""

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

# A relative error above this suggests that the edge of the lattice carries much of a mean.
_MOST_AT_EDGE = 0.05
_LEAST_WIDTH = 1e-12  # relative to the median. It spares a constant target a division by 0.
_NEGLIGIBLE_VARIANCE = 1e-6  # An error this small passes, even where the variance is 0.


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
    values = {name: np.full(len(samples), np.nan) for name in targets}
    errors = {name: np.full(len(samples), np.nan) for name in targets}
    tables = {name: np.full((quantiles.SLICES, len(samples)), np.nan) for name in targets}
    for nodes in posterior.integrated():
        rows = nodes.rows
        for name in targets:
            link, at_nodes = family.link_of(name), family.target(name, *nodes.parameters)
            table = quantiles.table(family.linked_target(name, *nodes.parameters), nodes.weights)
            low, median, high = link.back(quantiles.at(table, 0.16, 0.5, 0.84))
            # This is the standard deviation of a normal posterior, but it always exists.
            width = np.maximum((high - low) / 2, _LEAST_WIDTH * np.abs(median))
            standardised = (at_nodes - median[:, None]) / width[:, None]
            best = _bayes_estimate(
                nodes,
                at_nodes,
                standardised=standardised,
                median=median,
                width=width,
                loss=loss,
                c=c,
            )
            values[name][rows], tables[name][:, rows] = best, table
            errors[name][rows] = width * _standard_deviation(nodes, standardised)
    return Estimate(values, errors, failures=posterior.failures, posterior=tables)


def _bayes_estimate(
    nodes: Nodes,
    at_nodes: Array,
    *,
    standardised: Array,
    median: Array,
    width: Array,
    loss: Loss,
    c: float,
) -> Array:
    """Return the estimate with the least expected loss, or NaN where the lattice cannot settle it.

    `at_nodes` is the target at each node, with the shape (row, node). `standardised` is the same,
    less `median` and over `width`.
    """
    match loss:
        case "absolute":
            return median
        case "squared":
            mean, error = nodes.mean(standardised)
            best, error = median + width * mean, width * error
        case "linex":  # −ln E[exp(−cθ)]/c
            log_mean, error = _log_mean_exp(nodes, -c * (at_nodes - median[:, None]))
            best, error = median - log_mean / c, error / abs(c)
        case "entropy":  # E[θ^−c]^(−1/c)
            ratio = np.where(at_nodes < 0, np.nan, at_nodes) / median[:, None]
            log_mean, error = _log_mean_exp(nodes, -c * np.log(ratio))
            best = median * np.exp(-log_mean / c)
            error = best * error / abs(c)
    return np.where(error <= 2 * AGREEMENT * width, best, np.nan)


def _log_mean_exp(nodes: Nodes, exponent: Array) -> tuple[Array, Array]:
    """Return ln E[exp(exponent)] without overflow, and a bound on its error."""
    top = np.where(nodes.weights > 0, exponent, -np.inf).max(axis=1)
    mean, error = nodes.mean(np.exp(exponent - top[:, None]))
    # Where the edge of the lattice carries much of the mean, nothing bounds the error.
    return top + np.log(mean), np.where(error < _MOST_AT_EDGE * mean, error / mean, np.inf)


def _standard_deviation(nodes: Nodes, values: Array) -> Array:
    """Return the posterior standard deviation, or NaN where its numerical error is too large."""
    variance, error = nodes.mean((values - nodes.mean(values)[0][:, None]) ** 2)
    return np.where(
        error <= 10 * AGREEMENT * variance + _NEGLIGIBLE_VARIANCE, np.sqrt(variance), np.nan
    )
