"""The lifetimes of a sample's own units, as they were before any was censored.

Most schemes draw each unit's lifetime, and their source can record it. The others draw only what is
seen, such as the counts in classes. Their censoring never looks at a hidden lifetime, so drawing
each one within its interval gives the same joint distribution as a record would.
"""

from collections.abc import Callable

import numpy as np

from estimators.basics.errors import InputError
from estimators.basics.registry import is_built_in
from estimators.designs.experiment import Experiment, side_by_side
from estimators.designs.source import LEAST_UNIFORM, Source
from estimators.designs.steps import recorded
from estimators.families import Distribution
from estimators.families.regression import Regression
from estimators.samples.batches import Intervals, Samples
from estimators.samples.counts import unit_batches
from estimators.samples.kinds import TRUNCATION


def recorded_units(experiment: Experiment, source: Source) -> Intervals | None:
    """Run the experiment, and return its units uncensored, or None if it does not draw them."""
    parts = []
    for test in experiment.tests:
        own = source.part(test.n, source.size) if experiment.by else source
        own.record = []
        seen = test.observe(own)
        is_users = not is_built_in(type(test.scheme))
        if is_users and (len(own.record) != 1 or test.traits & TRUNCATION):
            raise InputError(
                f"preprocess: 'full_data' cannot tell which lifetimes the scheme '{test.name}' "
                "uses. It must draw them by one call of source.lifetimes(), and keep them all"
            )
        if not own.record:
            return None
        units = own.record[-1]
        # A scheme that knows nothing of covariates has the same value of each for all its units.
        alike = {k: np.full(units.lower.shape, x.flat[0]) for k, x in seen.covariates.items()}
        parts.append(units.changed(covariates=units.covariates or alike))
    return side_by_side(parts).intervals().changed(effect=experiment.effect)


def filled_in(
    samples: Samples, truth: Distribution, rng: Callable[[int], np.random.Generator]
) -> Intervals:
    """Draw each censored lifetime from the true distribution, given what is known of it."""
    parts = []
    for rows, units in unit_batches(samples.intervals()):
        law = truth
        if isinstance(family := truth.family, Regression):
            law = family.given(units.covariates, truth.parameters)
        uniforms = np.maximum([rng(row).random(units.width) for row in rows], LEAST_UNIFORM)
        low, high = np.maximum(units.lower, units.entry), np.minimum(units.upper, units.ceiling)
        x = np.where(units.lower == units.upper, units.lower, law.within(low, high, uniforms))
        parts.append(
            recorded(x, entry=units.entry, ceiling=units.ceiling, covariates=units.covariates)
        )
    # Every sample has the same number of units, so the parts are in the order of the rows.
    columns = {name: np.vstack([getattr(x, name) for x in parts]) for name in Intervals.per_row}
    covariates = {
        name: np.vstack([x.covariates[name] for x in parts]) for name in samples.covariates
    }
    return parts[0].changed(**columns, covariates=covariates, effect=samples.effect)
