"""How much disk the replicates will take, and whether there is so much."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from pipeline.model.study import Candidate, Piece, Study
from pipeline.store.folder import Folder

_BYTES = 7.2  # of a stored number: random digits hardly compress
_FILE = 3000  # bytes of a partition's footer


def bytes_for(study: Study, pieces: Iterable[Piece]) -> float:
    return sum(_FILE + _BYTES * x.size * values_per_replicate(study, x) for x in pieces)


def values_per_replicate(study: Study, piece: Piece) -> int:
    return sum(_numbers(study.estimators[cell.estimator]) for cell in piece.cells)


def _numbers(candidate: Candidate) -> int:
    """An estimate, with a standard error and two limits where it may have them."""
    has_limits = "standard_errors" in candidate.can or candidate.code_digest
    return 2 if candidate.region else 4 if has_limits else 1


def size_in_words(size: float) -> str:
    unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB")
    return f"{float(f'{size / unit:.2g}'):,g} {name}"


def shortage(folder: Folder, needed: float) -> str | None:
    """A warning, if a local disk has less room."""
    if not folder.is_local:
        return None
    path = Path(folder.url)
    free = shutil.disk_usage(next(x for x in (path, *path.parents) if x.exists())).free
    if needed <= free:
        return None
    return (
        f"Warning: the run needs about {size_in_words(needed)} more, and its disk has "
        f"{size_in_words(free)} free. It would stop there, and can be resumed"
    )
