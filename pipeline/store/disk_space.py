"""Estimate the disk space that the replicates will take, and check that it is free."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from pipeline.model.study import Candidate, Piece, Study
from pipeline.store.folder import Folder

_BYTES_PER_VALUE = 7.2  # This is nearly 8 because random digits hardly compress.
_FOOTER_BYTES = 3000  # Each partition has one footer.


def bytes_for(study: Study, pieces: Iterable[Piece]) -> float:
    """Estimate the bytes that the pieces will take, if each is stored as one partition."""
    return sum(
        _FOOTER_BYTES + _BYTES_PER_VALUE * piece.size * values_per_replicate(study, piece)
        for piece in pieces
    )


def values_per_replicate(study: Study, piece: Piece) -> int:
    """Estimate how many numbers one replicate stores, over all the cells of the piece."""
    return sum(_values_per_cell(study.estimators[cell.estimator]) for cell in piece.cells)


def _values_per_cell(candidate: Candidate) -> int:
    """Estimate how many numbers an estimator stores for one target in one replicate."""
    if candidate.region:
        return 2  # A region has two limits.
    if "standard_errors" in candidate.can or candidate.code_digest:
        return 4  # The estimate may come with a standard error and two limits.
    return 1


def size_in_words(size: float) -> str:
    """Format a number of bytes in MB or GB, to two significant figures."""
    unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB")
    rounded = float(f"{size / unit:.2g}")
    return f"{rounded:,g} {name}"


def shortage(folder: Folder, needed: float) -> str | None:
    """Return a warning if the folder is on a local disk with fewer than `needed` bytes free."""
    if not folder.is_local:
        return None
    path = Path(folder.url)
    nearest_existing = next(each for each in (path, *path.parents) if each.exists())
    free = shutil.disk_usage(nearest_existing).free
    if needed <= free:
        return None
    return (
        f"Warning: the run needs about {size_in_words(needed)} more, and its disk has "
        f"{size_in_words(free)} free. It would stop there, and can be resumed"
    )
