"""Whether scans really follow one another as quickly as the protocol says."""

from sequences.notices import Notice, note, warning
from sequences.protocol import Protocol

_ALLOWED_OVERRUN = 0.05
_NOTICEABLE_LAG_S = 2.0


class SpacingWatch:
    """Adds up by how much jobs overrun, so that one short delay raises no alarm."""

    def __init__(self) -> None:
        self._lag_s = self._taken_s = self._planned_s = 0.0
        self._scans = 0
        self._warned = False

    def warning_after(self, protocol: Protocol, taken_s: float) -> Notice | None:
        """Take in one job's time. Returns a warning once, and else nothing."""
        self._lag_s += taken_s - (1 + _ALLOWED_OVERRUN) * protocol.duration_s
        self._taken_s += taken_s
        self._planned_s += protocol.duration_s
        self._scans += protocol.scans
        if self._lag_s <= 0:
            self._lag_s, self._taken_s, self._planned_s, self._scans = 0.0, 0.0, 0.0, 0
        if self._warned or self._lag_s < _NOTICEABLE_LAG_S:
            return None
        self._warned = True
        if protocol.cycle:  # the pulse program times its recoveries
            taken_s = self._taken_s / self._scans * protocol.scans
            return note(
                "scans-late",
                f"A cycle takes {taken_s:.3g} s, where the protocol says {protocol.duration_s:.3g} "
                "s. Its recovery times, and so the result, are not affected.",
                "Look for a slow share or a busy Prospa PC.",
            )
        return warning(
            "scans-late",
            f"Scans came {self._taken_s / self._scans:.3g} s apart, where the protocol says "
            f"{self._planned_s / self._scans:.3g} s. The sample recovers more "
            "between them, and the run takes longer.",
            "Look for a slow share or a busy Prospa PC, or lengthen the repetition time.",
        )
