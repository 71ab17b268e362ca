"""Cut missing work into tasks of about the same duration. No result depends on the cuts."""

from pipeline.model import Piece, Scenario

_SECONDS = 0.5  # far above the 2 to 3 ms that scheduling costs, and little to lose to a kill
_MOST_ROWS = 200_000  # of one partition, which bounds a worker's memory
_BUILT_IN_SECONDS = 2e-8  # per fit and value, until a task has measured it


class Sizer:
    """Learns what a replicate costs for each group of estimators."""

    def __init__(self) -> None:
        self._measured: dict[tuple[str, ...], tuple[float, int]] = {}  # seconds, at this block size

    def record(self, scenario: Scenario, piece: Piece, seconds: float) -> None:
        self._measured[piece.labels] = (max(seconds, 1e-6) / piece.size, scenario.design.block)

    def cut(self, scenario: Scenario, piece: Piece, grain: int, built_in: bool) -> int:
        """Where the first task from `piece` should stop."""
        if piece.labels in self._measured:
            seconds, block = self._measured[piece.labels]
            seconds *= max(block / scenario.design.block, 1)  # smaller blocks hold larger samples
        elif built_in:
            seconds = _BUILT_IN_SECONDS * len(piece.labels) * 200_000 / scenario.design.block
        else:
            seconds = _SECONDS  # unknown code starts with a single grain
        size = min(_SECONDS / seconds, _MOST_ROWS / len(piece.cells))
        if piece.size <= max(1.25 * size, 1):
            return piece.stop
        return min(
            max(int(piece.start + size) // grain, piece.start // grain + 1) * grain, piece.stop
        )
