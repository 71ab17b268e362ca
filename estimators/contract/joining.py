"""Put the estimates of the parts of a batch together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.basics.arrays import Array
from estimators.contract.results import Estimate, Failure
from estimators.families.readings import Patchwork

NO_UNITS = Failure("no_estimate", "no unit is left to estimate from")


def joined(parts: Sequence[Estimate], sizes: Sequence[int]) -> Estimate:
    """Concatenate the estimates of consecutive batches."""
    if len(parts) == 1:
        return parts[0]
    stops = np.cumsum(sizes)
    return gathered(list(zip(map(slice, stops - sizes, stops), parts, strict=True)), stops[-1])


def gathered(parts: Sequence[tuple[slice | Array, Estimate]], size: int) -> Estimate:
    """Place each estimate in its rows of a batch. Whatever a part lacks is NaN.

    What is meant for row −1 is dropped. A row that no part has fails, as one without units.
    """

    def filled(pieces: list[tuple[Any, Any]], missing: Any = np.nan) -> Any:
        """Return one array from pieces that have the rows on their last axis, or None."""
        if not (pieces := [(rows, x) for rows, x in pieces if x is not None]):
            return None
        whole = np.full((*np.shape(pieces[0][1])[:-1], size + 1), missing)
        for rows, piece in pieces:
            whole[..., rows] = piece
        return whole[..., :size]

    def by_key(name: str, missing: Any = np.nan) -> dict[Any, Array]:
        pieces: dict[Any, list[tuple[Any, Any]]] = {}
        for rows, part in parts:
            for key, value in getattr(part, name).items():
                pieces.setdefault(key, []).append((rows, value))
        return {key: filled(each, missing) for key, each in pieces.items()}

    def listed(rows: slice | Array) -> Array:
        return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows

    roots = [(rows, part.root) for rows, part in parts if part.root is not None]
    width = max((root.shape[1] for _, root in roots), default=0)
    readers = [(listed(rows), part.reader) for rows, part in parts if part.reader]
    is_missed = filled([(slice(0, 0), False), *((rows, False) for rows, _ in parts)], True)
    return Estimate(
        by_key("values"),
        by_key("se"),
        failures=({NO_UNITS: is_missed} if is_missed.any() else {}) | by_key("failures", False),
        interval=by_key("interval"),
        p_value=by_key("p_value"),
        root=filled([(rows, _widened(root, width)) for rows, root in roots]),
        posterior=by_key("posterior"),
        path_to_limit=filled([(rows, part.path_to_limit) for rows, part in parts]),
        peaks=[
            (np.append(listed(rows), -1)[own], peak)  # What a part has dropped stays dropped.
            for rows, part in parts
            for own, peak in part.peaks
        ],
        reader=Patchwork(readers, size) if readers else None,
        choice=filled([(rows, part.choice) for rows, part in parts]),
    )


def _widened(root: Array, width: int) -> Array:
    """Add columns of zeros to the root of a covariance, which leaves that as it is."""
    spare = width - root.shape[1]
    return np.pad(root, ((0, 0), (0, spare), (0, 0))) if spare else root
