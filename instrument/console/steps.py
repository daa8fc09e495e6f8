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
    action: Literal["doctor", "load", "experiment", "calibrate", "verify"]
    subject: Subject | None = None  # what it loads, or needs in the coil
    experiment: str = ""
    optional: bool = False

    @property
    def number(self) -> int:
        return STEPS.index(self) + 1


_PROBE, _CALIBRATION, _SAMPLE = "Tune the bench", "Calibrate", "Know your sample"
_TABULATED = "Without this step, a listed liquid has its published value."
_ADVICE = {
    "amplitude": "A new amplitude calls for a new calibration.",
    "gradient": "Load water or decane as the calibrant first: octanol is too coarse. Verifying a "
    "calibration on water checks the gradient too, but cannot correct it.",
    "calibrant-t2": _TABULATED,
    "calibrant-diffusion": _TABULATED,
    "sample-t2": "A single train needs this. A cycle finds T2 by itself.",
    "sample-diffusion": "For cells or pores skip this step: type D0 under Measure, or let it be "
    "fitted.",
}


def _experiment(name: str, group: str) -> GuideStep:
    experiment = EXPERIMENTS[name]
    subject: Subject = "sample" if group == _SAMPLE else "calibrant"
    title = experiment.title if group == _PROBE else f"{experiment.title} of the {subject}"
    key = name if group == _PROBE else f"{subject}-{name}"
    purpose = f"{experiment.purpose} {_ADVICE.get(key, '')}".strip()
    needed = None if experiment.needs == "nothing" else subject
    optional = key in ("length", "gradient") or group != _PROBE
    return GuideStep(key, group, title, purpose, "experiment", needed, name, optional)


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
        "where your sample will sit. On a bench that is already tuned, go on from here to "
        "“Calibrate the pulses”.",
        "load",
        "calibrant",
    ),
    *(_experiment(name, _PROBE) for name, one in EXPERIMENTS.items() if one.needs != "sample"),
    *(_experiment(name, _CALIBRATION) for name in ("t2", "diffusion")),
    GuideStep(
        "calibrate",
        _CALIBRATION,
        "Calibrate the pulses",
        "Imperfect pulses lose some signal at every echo, which would pass for diffusion. This "
        "measures that loss, A_p(n), on the calibrant. It holds for the protocol chosen under "
        "Measure. A sound one is put to use at once.",
        "calibrate",
        "calibrant",
    ),
    GuideStep(
        "verify",
        _CALIBRATION,
        "Verify with a second liquid",
        "A wrong calibration still makes its own liquid read right. So put another pure liquid "
        "in the coil, best one that diffuses as fast as your sample. It passes if, with the "
        "calibration in use, it reads its known D0 at all times.",
        "verify",
    ),
    GuideStep(
        "sample",
        _SAMPLE,
        "Load your sample",
        "Take the calibrant out, put your sample in its place, and let its temperature settle.",
        "load",
        "sample",
    ),
    *(_experiment(name, _SAMPLE) for name, one in EXPERIMENTS.items() if one.needs == "sample"),
)


def loading_step(subject: Subject) -> GuideStep:
    return next(step for step in STEPS if step.action == "load" and step.subject == subject)
