"""An inversion's result together with what only its run and its calibration can tell."""

from analysis.inversion.warning_texts import UNCALIBRATED
from analysis.results import DiffusionResult


class JudgedResult(DiffusionResult):
    """An entry of `results` in result.json."""

    selected: str = ""  # the repetitions behind it, such as "1-10,12"
    calibrant: str | None = None  # the pure liquid that this is a run of, as its name says
    left_in_coil: bool = False  # the decay is the calibrant's, though the run claims another sample
    calibration_in_doubt: bool = False

    @classmethod
    def plain(cls, result: DiffusionResult) -> "JudgedResult":
        """The result itself if it was judged, or else one with nothing added."""
        return result if isinstance(result, JudgedResult) else cls.model_construct(**dict(result))

    @property
    def shown_as_calibrant(self) -> bool:
        """A calibrant's uncalibrated curve shows the pulses, so views leave it out."""
        return self.calibrant is not None and not self.calibrated

    @property
    def shown_warnings(self) -> list[str]:
        """For a view that heeds `shown_as_calibrant`."""
        hidden = [UNCALIBRATED] * self.shown_as_calibrant
        return [text for text in self.warnings if text not in hidden]

    @property
    def marks(self) -> list[str]:
        """What a legend must say beside the curve."""
        marks = {
            "uncalibrated": not (self.calibrated or self.spin_echoes),
            "not steady": not self.steady,
            "like the calibrant": self.left_in_coil,
            "calibration in doubt": self.calibration_in_doubt,
            "poor fit": self.calibrated and self.quality is not None and self.quality.poor,
        }
        return [mark for mark, holds in marks.items() if holds]

    @property
    def trusted(self) -> bool:
        """Whether nothing speaks against reading the curve as that of the sample."""
        return self.usable and not self.marks and not (self.quality and self.quality.poor)
