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
from typing import Any, Literal, NamedTuple

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.families.targets import LOG, PLAIN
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
    key = "posterior", family, tuple(densities), tuple((fixed or {}).items())
    posterior = samples.shared(
        key, lambda: Posterior(PosteriorDensity(samples, family, densities, fixed or {}))
    )
    values = {name: np.full(len(samples), np.nan) for name in targets}
    errors = {name: np.full(len(samples), np.nan) for name in targets}
    tables = {name: np.full((quantiles.SLICES, len(samples)), np.nan) for name in targets}
    for nodes in posterior.integrated():
        for name in targets:
            if name not in nodes.marginals:
                nodes.marginals[name] = _marginal(nodes, family, name)
            marginal = nodes.marginals[name]
            values[name][nodes.rows] = _bayes_estimate(nodes, marginal, loss, c)
            errors[name][nodes.rows], tables[name][:, nodes.rows] = marginal.sd, marginal.table
    return Estimate(values, errors, failures=posterior.failures, posterior=tables)


class _Marginal(NamedTuple):
    """The posterior of one target in some rows, which is the same under every loss."""

    at_nodes: Array  # the target at each node, with the shape (row, node)
    table: Array  # of its quantiles, on the scale of its link
    median: Array
    width: Array  # the standard deviation if the posterior were normal, which always exists
    sd: Array


def _marginal(nodes: Nodes, family: Family, target: str) -> _Marginal:
    link, at_nodes = family.link_of(target), family.target(target, *nodes.parameters)
    # A probability that rounds to 0 or 1 has to be computed on the link's scale from the start.
    is_rounded = link not in (PLAIN, LOG)
    linked = (
        family.linked_target(target, *nodes.parameters) if is_rounded else link.forward(at_nodes)
    )
    table = quantiles.table(linked, nodes.weights)
    low, median, high = link.back(quantiles.at(table, 0.16, 0.5, 0.84))
    width = np.maximum((high - low) / 2, _LEAST_WIDTH * np.abs(median))
    sd = width * _standard_deviation(nodes, (at_nodes - median[:, None]) / width[:, None])
    return _Marginal(at_nodes=at_nodes, table=table, median=median, width=width, sd=sd)


def _bayes_estimate(nodes: Nodes, marginal: _Marginal, loss: Loss, c: float) -> Array:
    """Return the estimate with the least expected loss, or NaN if the lattice cannot settle it."""
    at_nodes, median, width = marginal.at_nodes, marginal.median, marginal.width
    match loss:
        case "absolute":
            return median
        case "squared":
            mean, error = nodes.mean((at_nodes - median[:, None]) / width[:, None])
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
