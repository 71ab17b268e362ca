"""What a family's formulas show about the shape of its likelihood.

Newton's method needs a likelihood that is smooth in the parameters. These checks scan the log
density along each parameter, at a few ordinary members of the family. A kink shows as one second
difference that is far larger than its neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.families.base import Family, Parameters, within_support
from estimators.families.location_scale import LocationScale
from estimators.families.standard import is_concave
from estimators.families.units import failure_quantiles, typical_members

_MEMBERS = 3
_LEVELS = np.array([0.02, 0.13, 0.31, 0.48, 0.62, 0.83, 0.97])[:, None]
# The moves of a parameter, with its range stretched onto the line.
_SCAN = np.linspace(-2, 2, 801)[:, None, None]
_SPIKE = 20  # times the second differences a few steps away, on both sides
_LEAST_KINK = 1e-5  # as a second difference. Rounding stays below it


@dataclass(frozen=True)
class Regularity:
    """The ways in which a family's likelihood is not smooth."""

    kinked: frozenset[str]  # the parameters that move a kink or a jump of the density
    ends_moving: bool  # whether the parameters move an end of the support, declared or not


@cache
@np.errstate(all="ignore")
def regularity_of(family: Family) -> Regularity:
    """Scan a family for kinks, and for ends of the support that move."""
    if family.is_smooth:
        return Regularity(frozenset(), family.has_moving_support)
    members = tuple(each[:_MEMBERS] for each in typical_members(family))
    x = failure_quantiles(family, _LEVELS, members)
    kinked, ends_moving = set(), family.has_moving_support
    for index, (name, limits) in enumerate(family.ranges.items()):
        scanned = limits.from_line(limits.to_line(members[index]) + _SCAN)
        parameters = (*members[:index], scanned, *members[index + 1 :])
        log_pdf = within_support(family, "log_pdf", x, parameters)
        if _has_spike(np.abs(np.diff(log_pdf, 2, axis=0))):
            kinked.add(name)
        ends_moving = ends_moving or _ends_abruptly(log_pdf)
    return Regularity(frozenset(kinked), ends_moving)


def _has_spike(bends: Array) -> bool:
    """Tell whether every member has a spike. The axes are the scan, x and the member."""
    around = np.max([bends[:-8], bends[1:-7], bends[7:-1], bends[8:]], axis=0)
    middle = bends[4:-4]
    is_spike = np.isfinite(middle) & (middle > _SPIKE * around + _LEAST_KINK)
    return bool(is_spike.any(axis=(0, 1)).all())


def _ends_abruptly(log_pdf: Array) -> bool:
    """Tell whether the density vanishes right beside a value that is far from underflow."""
    is_gone, is_solid = ~np.isfinite(log_pdf), log_pdf > -20
    return bool((is_gone[1:] & is_solid[:-1]).any() or (is_gone[:-1] & is_solid[1:]).any())


def has_kinked_likelihood(family: Family, fixed: Mapping[str, float]) -> bool:
    """Tell whether exact values give the likelihood a kink in some free parameter."""
    return bool(regularity_of(family).kinked - set(map(family.role, fixed)))


def check_kinks(family: Family, fixed: Mapping[str, float], has_covariates: bool) -> None:
    """Refuse a kinked likelihood of exact values, unless it is sure to have one peak."""
    if not has_kinked_likelihood(family, fixed):
        return
    if has_covariates or not _is_like_laplace(family, fixed):
        moving = " and ".join(x for x in family.ranges if x in regularity_of(family).kinked)
        remedy = "Use a smooth family" if has_covariates else "Use cvm or mps"
        raise InputError(
            f"the likelihood of {family.name} cannot be maximised soundly: its density has a kink "
            f"that moves with {moving}, so there can be a peak at every observation. {remedy}"
        )


@np.errstate(all="ignore")
def _is_like_laplace(family: Family, fixed: Mapping[str, float]) -> bool:
    """Tell whether the free parameters only shift and stretch a log-concave density."""
    if isinstance(family, LocationScale):
        return family.standard.is_log_concave
    held = set(map(family.role, fixed))
    typical = zip(family.ranges, typical_members(family), strict=True)
    free = {name: values[:_MEMBERS] for name, values in typical if name not in held}
    members: Parameters = family.canonical(free | dict(fixed)) or ()
    x = failure_quantiles(family, np.linspace(0.005, 0.995, 199)[:, None], members)
    y = family.transform(x)
    standardised = (y - y[0]) / (y[-1] - y[0])
    log_density = family.log_pdf(x, *members) + (y if family.positive else 0)
    is_one_shape = np.allclose(standardised, standardised[:, :1], atol=1e-6)
    return len(free) <= 2 and is_one_shape and is_concave(y[:, 0], log_density[:, 0])
