"""The guided steps in their order, and what each tells a newcomer."""

from dataclasses import dataclass
from typing import Literal

from instrument.experiments.runner import EXPERIMENTS

Subject = Literal["calibrant", "sample"]


@dataclass(frozen=True)
class GuideStep:
    key: str
    group: str
    title: str
    purpose: str
    action: Literal["doctor", "load", "experiment", "calibrate"]
    subject: Subject | None = None  # what it loads, or needs in the coil
    experiment: str = ""
    optional: bool = False

    @property
    def number(self) -> int:
        return STEPS.index(self) + 1


def _experiment(
    name: str, group: str, subject: Subject | None, advice: str, optional: bool = False
) -> GuideStep:
    experiment = EXPERIMENTS[name]
    title = experiment.title if group == _PROBE else f"{experiment.title} of the {subject}"
    purpose = f"{experiment.purpose} {advice}".strip()
    key = name if group == _PROBE else f"{subject}-{name}"
    return GuideStep(key, group, title, purpose, "experiment", subject, name, optional)


_PROBE, _CALIBRATION, _SAMPLE = "Tune the bench", "Calibrate", "Know your sample"
_TABULATED = "Without this step, a listed liquid has its published value."
_D0_ELSEWHERE = "For cells or pores skip this step: type D0 under Measure, or let it be fitted."

STEPS = (
    GuideStep(
        "doctor",
        _PROBE,
        "Check the bench",
        "Checks the connections to Prospa and the temperature probe, with the RF off. "
        "Before it, switch the Kea on, start Prospa and run TietaServer.mac in it.",
        "doctor",
    ),
    GuideStep(
        "calibrant",
        _PROBE,
        "Load the calibrant",
        "Tuning and calibration need a pure liquid whose diffusivity is known. Octanol suits "
        "best: it diffuses slowly, so even its late echoes are strong. Put it in the coil, "
        "where your sample will sit. On a bench that is already tuned, go on from here to step 9.",
        "load",
        "calibrant",
    ),
    _experiment("noise", _PROBE, None, ""),
    _experiment("amplitude", _PROBE, "calibrant", "A new amplitude calls for a new calibration."),
    _experiment("centre", _PROBE, "calibrant", ""),
    _experiment("phase", _PROBE, "calibrant", ""),
    _experiment("t2", _CALIBRATION, "calibrant", _TABULATED, optional=True),
    _experiment("diffusion", _CALIBRATION, "calibrant", _TABULATED, optional=True),
    GuideStep(
        "calibrate",
        _CALIBRATION,
        "Calibrate the pulses",
        "Imperfect pulses lose some signal at every echo, which would pass for diffusion. This "
        "measures that loss, A_p(n), on the calibrant. It holds for the protocol chosen under "
        "Measure, and is put to use at once.",
        "calibrate",
        "calibrant",
    ),
    GuideStep(
        "sample",
        _SAMPLE,
        "Load your sample",
        "Take the calibrant out, put your sample in its place, and let its temperature settle.",
        "load",
        "sample",
    ),
    _experiment("t2", _SAMPLE, "sample", ""),
    _experiment("t1", _SAMPLE, "sample", "", optional=True),
    _experiment("diffusion", _SAMPLE, "sample", _D0_ELSEWHERE, optional=True),
)


def loading_step(subject: Subject) -> GuideStep:
    return next(step for step in STEPS if step.action == "load" and step.subject == subject)
