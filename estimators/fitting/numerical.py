"""Coordinates and starts for a family that is known only by its values, or has fixed parameters.

The data are first standardised, so that the search does not depend on their unit. Each free
parameter's range is then stretched onto the real line, by a logarithm, a logit or asinh.

A start is found on a sketch of the sample, which is a few of its quantiles. The first start is the
best point of a small grid. The others lie on the profile of each shape parameter, since that is
where a likelihood has its further peaks.
"""

from collections.abc import Mapping
from functools import cache
from itertools import product

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair, Real, Rows
from estimators.families.base import Family, Parameters, within_support
from estimators.families.ranges import Range
from estimators.families.units import units_of
from estimators.fitting.criterion import Criterion
from estimators.fitting.parameterisation import DifferencedParameterisation, repeated
from estimators.fitting.plain_law import SymbolicLaw, ValueOnlyLaw
from estimators.fitting.standardisation import DataScale, Standardisation
from estimators.solver.held import minimise_held
from estimators.solver.iteration import take
from estimators.solver.jets import Jet
from estimators.solver.newton import minimise
from estimators.solver.quadratic import Axes, Objective, on_rows

_SKETCH = 5  # A sketch keeps this many values of each kind, for each parameter.
_SKETCH_STEPS = 10  # The Newton steps on a sketch, for each parameter.
_FARTHEST = 8  # Steps on a sketch are not trusted to lead further than this.
# The distances from the origin at which the grid of starts has its points.
_NEAR = (1.5,)
_WIDE = (0.7, 1.5, 3, 6, 12, 24, 48)
_PLAIN_SIZE = 3  # Data that cannot be rescaled need the wide grid, if |ln x| is above this.
_HELD_AT = (-3.0, 3.0, -1.0, 1.0, -6.0, 6.0)  # The other starts have a shape's coordinate here.
_RETREATS = 2  # An impossible start is moved halfway back to the first, up to this many times.
_OFF_ZERO = 0.05
_STEP = 1e-6  # The step of the differences that carry the covariance over to the parameters.
_SHORT = 1e-4  # A density is as good as constant over this many spreads of the data.


class NumericalParameterisation(DifferencedParameterisation):
    """One coordinate for each free parameter, unless the family brings coordinates of its own."""

    tolerance, may_overshoot = 2e-5, True

    def __init__(
        self, family: Family, data_scale: DataScale, edges: Pair, fixed: Mapping[str, float]
    ) -> None:
        """Set up the coordinates. An end of the support is kept outside the data's `edges`."""
        self.family, self.data_scale, self.law = family, data_scale, ValueOnlyLaw(family)
        self._fixed, self._units = fixed, units_of(family)
        held = set(map(family.role, fixed))
        self._free = [name for name in family.ranges if name not in held]
        self.size = len(self._free)
        self._from_coordinates = None if fixed else family.from_coordinates
        has_plain_coordinates = not fixed and not self._from_coordinates
        self._symbolic_law = SymbolicLaw.of(family) if has_plain_coordinates else None
        self.has_exact_derivatives = self._symbolic_law is not None
        self.standardise, self._given_edges = self._standardisation(edges), edges
        self._edges = [self.standardise(edge[:, None])[:, 0] for edge in edges]
        self.may_fake_a_peak = not family.has_one_peak
        if self._from_coordinates:
            self.coordinate_range = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
            self.coordinate_range[:, -1] = family.coordinate_range
            self.limit_axis = self.size - 1 if self.size > 2 else None

    def _standardisation(self, edges: Pair) -> Standardisation:
        """Choose the shift and the unit, as far as the family's parameters can absorb them."""
        centre, spread, family = self.data_scale.centre, self.data_scale.spread, self.family
        zero, one = np.zeros_like(centre), np.ones_like(centre)
        scalable = self._units.scaling_rule is not None
        if family.positive:
            return Standardisation(centre if scalable else zero, one, undoes_log=True)
        if (index := self._units.location) is None:
            return Standardisation(zero, np.hypot(centre, spread) if scalable else one)
        # Measured from the edge, a threshold keeps its digits however close it comes.
        ends = zip(family.support, edges, strict=True)
        origin = next((edge for end, edge in ends if end == family.parameters[index]), centre)
        return Standardisation(
            np.where(np.isfinite(origin), origin, centre), spread if scalable else one
        )

    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array:
        """Evaluate the criterion at points of the shape (coordinate, any number, row)."""
        return criterion(rows, [x[..., None] for x in self.standard(points, rows)]).value

    def objective(self, criterion: Criterion) -> Objective:
        """Use exact derivatives where the family has them, and differences elsewhere."""
        differenced = super().objective(criterion)
        if self._symbolic_law is None or criterion.under is None:
            return differenced
        exact = criterion.under(self._symbolic_law)
        is_logged = self._symbolic_law.family.is_on_log_scale

        def objective(rows: Rows, point: Array, near: Axes) -> Jet:
            jet = exact(rows, [each[:, None] for each in self.standard(point, rows)])
            if not all(map(is_logged, self._free)):  # A logarithm is already the coordinate.
                pairs = zip(self._free, Jet.variables(point), strict=True)
                jet = jet.at(
                    *(
                        t if is_logged(x) else self._range(x, rows).jet_from_line(t)
                        for x, t in pairs
                    )
                )
            # Far out, a derivative's formula can give ∞·0 where the value is still sound.
            is_lost = np.isfinite(jet.value) & ~np.isfinite(jet.parts).all(axis=0)
            if (lost := np.flatnonzero(is_lost)).size:
                owners = np.arange(len(self.data_scale.centre))[rows][lost]
                jet.parts[:, lost] = differenced(owners, point[:, lost], take(near, lost)).parts
            return jet

        return objective

    def first_start(self, criterion: Criterion, rows: Array) -> Array:
        """Take the best point of a grid, and improve it by a few steps on a sketch."""
        sketch = self._sketch(criterion)
        start, value = self._scan(sketch, rows, _NEAR)
        centre = self.data_scale.centre[rows]
        size = centre if self.family.positive else np.arcsinh(centre)
        unscaled = (self._units.scaling_rule is None) & (np.abs(size) > _PLAIN_SIZE)
        if (lost := np.isinf(value) | unscaled | bool(self._fixed)).any():
            start[:, lost] = self._scan(sketch, rows[lost], _WIDE)[0]
        objective, never = self.objective(sketch), np.zeros(len(rows), dtype=bool)
        found = minimise(
            on_rows(objective, rows),
            start,
            tolerance=0.1,
            may_escape=never,
            limit=_SKETCH_STEPS * self.size,
        )
        # On its way to a limit, a sketch may have passed the sample's own peak.
        return np.where(np.abs(found.point - start).max(axis=0) < _FARTHEST, found.point, start)

    def start_near(self, parameters: Parameters, criterion: Criterion, rows: Array) -> Array:
        if self._from_coordinates:  # These have no inverse, and their origin is already close.
            return self.first_start(criterion, rows)
        start = self._point_at(parameters, rows)
        # A fit can lie far out towards a limit, where its resamples need not.
        if (is_unfit := ~(np.abs(start).max(axis=0) < _FARTHEST)).any():
            start[:, is_unfit] = self.first_start(criterion, rows[is_unfit])
        return start

    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]:
        """Spread the starts along each shape's profile, which is where further peaks lie."""
        sketch, origin = self._sketch(criterion), self._origin(rows)
        plain = [origin] if self._from_coordinates else [self._scan(sketch, rows, _WIDE)[0], origin]
        centre = origin if self._from_coordinates else self.first_start(criterion, rows)
        axes = [repeated(np.eye(self.size)[index], rows) for index in self._shapes()]
        starts = [np.where(axis, at, centre) for axis in axes for at in _HELD_AT]
        objective, owners = self.objective(sketch), np.tile(rows, len(starts))
        held = np.hstack(starts)
        for _ in range(_RETREATS):  # from where some observation is impossible
            is_possible = np.isfinite(self.values(sketch, owners, held[:, None])[0])
            held = np.where(is_possible, held, (held + np.tile(centre, len(starts))) / 2)
        on_profile = minimise_held(
            on_rows(objective, owners),
            held,
            np.hstack([axis for axis in axes for _ in _HELD_AT])[None],
            tolerance=0.1,
            limit=_SKETCH_STEPS * self.size,
        )
        return [*plain, *np.split(on_profile, len(starts), axis=1)]

    def _origin(self, rows: Array) -> Array:
        """Return the plainest start. It avoids 0, where a formula such as the GEV's has a hole."""
        if self._from_coordinates:
            return repeated(np.zeros(self.size), rows)
        has_zero = [self.family.ranges[name].holds(0) for name in self._free]
        return repeated(np.where(has_zero, _OFF_ZERO, 0), rows)

    def _shapes(self) -> list[int]:
        """List the coordinates that do more than shift or stretch, or all if none does."""
        if self._from_coordinates:
            return [self.size - 1]
        names, growth = list(self.family.ranges), self._units.scaling_rule
        placing = set() if self._units.location is None else {self._units.location}
        stretching = {
            at for at in range(len(names)) if growth is not None and growth[at].any()
        } - placing
        if len(stretching) == 1:
            placing |= stretching
        shapes = [at for at, name in enumerate(self._free) if names.index(name) not in placing]
        return shapes or list(range(self.size))

    def _sketch(self, criterion: Criterion) -> Criterion:
        """Return the criterion of a few of the sample's values, if it can be thinned."""
        return criterion.thinned(_SKETCH * self.size) if criterion.thinned else criterion

    def _scan(self, criterion: Criterion, rows: Array, distances: tuple[float, ...]) -> Pair:
        """Return each row's best point of a grid at these distances, and its value."""
        points = _grid(self.size, distances)[..., None] + self._origin(rows)[:, None]
        points = np.concatenate([points, *self._guess(rows)], axis=1)
        values = self.values(criterion, rows, points)
        values = np.where(np.isfinite(values), values, np.inf)
        return points[:, values.argmin(axis=0), np.arange(len(rows))], values.min(axis=0)

    def _guess(self, rows: Array) -> list[Array]:
        """Return the family's own starting guess as a point, if it has one."""
        guess = self.family.starting_guess(self.family.untransform(self.data_scale.centre[rows]))
        return [] if guess is None else [self._point_at(tuple(guess), rows)[:, None]]

    def _point_at(self, parameters: Parameters, rows: Array) -> Array:
        """Convert parameters in the data's own unit to the plain coordinates."""
        values = dict(zip(self.family.ranges, self.standardised(parameters, rows), strict=True))
        return np.array([self._range(x, rows).to_line(values[x]) + 0 * rows for x in self._free])

    def parameters(self, point: Array, rows: Rows = slice(None)) -> Parameters:
        values = self._with_fixed(self._original(self.standard(point, rows), rows))
        return tuple(np.broadcast_arrays(*values))

    def slopes(self, point: Array, axes: Axes) -> Array:
        steps = _STEP / np.sqrt(np.maximum(axes.curvature, 1))
        moves = (axes.directions * steps[:, None]).swapaxes(0, 1)
        log_unit = self._change(slice(None))[0]
        above, below = (
            # The shift is left out, because a small change would be lost in it.
            self._with_fixed(self._units.changed(self.standard(at, slice(None)), log_unit))
            for at in (point[:, None] + moves, point[:, None] - moves)
        )
        return np.array([(a - b) / (2 * steps) for a, b in zip(above, below, strict=True)])

    def is_accurate(self, point: Array, rows: Array) -> Mask:
        """Tell where the density is still the slope of F, at three points amid the data."""
        spreads = np.array([-0.5, 0, 0.5])[:, None] + _SHORT * np.array([-1, 0, 1])
        values = self.data_scale.centre[:, None] + self.data_scale.spread[:, None] * spreads.ravel()
        before, x, after = self.standardise(values)[rows].reshape(-1, 3, 3).T
        at = self.standard(point, rows)
        density = np.exp(within_support(self.family, "log_pdf", x, at))
        start, end = (np.exp(within_support(self.family, "log_sf", y, at)) for y in (before, after))
        return np.asarray(np.isclose(density * (after - before), start - end, 0.01, 1e-14).all(0))

    def possible(self, target: str) -> Range:
        first, last = self.family.support
        low, high = map(self.family.untransform, self._given_edges)
        return Range(high if target == last else -np.inf, low if target == first else np.inf)

    def standard(self, point: Array, rows: Rows) -> Parameters:
        """Convert a point to the family's parameters for the standardised values."""
        if self._from_coordinates:
            return self._from_coordinates(self.data_scale.spread[rows], *point)
        free = {
            x: self._range(x, rows).from_line(t) for x, t in zip(self._free, point, strict=True)
        }
        if not self._fixed:
            return tuple(free.values())
        # The fixed values are in the original unit, and can depend on the free ones in any other.
        mixed = self.family.canonical(free | dict(self._fixed)) or ()
        held = self.standardised(self._with_fixed(self._original(mixed, rows)), rows)
        pairs = zip(self.family.ranges, held, strict=True)
        return tuple(np.broadcast_arrays(*(free.get(name, value) for name, value in pairs)))

    def _range(self, name: str, rows: Rows) -> Range:
        """Return a parameter's range. That of an end of the support stops at the data."""
        (low, high), (first, last) = self.family.ranges[name], self.family.support
        return Range(
            self._edges[1][rows] if name == last else low,
            self._edges[0][rows] if name == first else high,
        )

    def _with_fixed(self, parameters: Parameters) -> Parameters:
        """Put the fixed parameters back at their exact values."""
        values = dict(zip(self.family.ranges, parameters, strict=True))
        return self.family.canonical({x: values[x] for x in self._free} | dict(self._fixed)) or ()

    def _change(self, rows: Rows) -> tuple[Real, Real]:
        """Return the logarithm of the factor, and the shift, that undo the standardisation."""
        origin, unit = self.standardise.origin[rows], self.standardise.unit[rows]
        return (origin, 0) if self.family.positive else (np.log(unit), origin)

    def _original(self, parameters: Parameters, rows: Rows) -> Parameters:
        """Convert parameters for the standardised values to the data's own unit."""
        return self._units.changed(parameters, *self._change(rows))

    def standardised(self, parameters: Parameters, rows: Rows) -> Parameters:
        """Convert parameters in the data's own unit to those for the standardised values."""
        log_unit, shift = self._change(rows)
        return self._units.changed(self._units.changed(parameters, 0, -shift), -log_unit)


@cache
def _grid(size: int, distances: tuple[float, ...]) -> Array:
    """Return the origin, and points at each distance in directions that move few coordinates."""
    directions = [
        x
        for x in product((0, -1, 1), repeat=size)
        if 0 < np.count_nonzero(x) <= (3 if size < 5 else 2)
    ]
    return np.vstack(
        [np.zeros(size), *(distance * np.array(directions) for distance in distances)]
    ).T
