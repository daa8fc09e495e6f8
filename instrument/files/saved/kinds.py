"""Which experiment a file holds, going by its header and its parameters, and what reads it."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from instrument.files.saved import saved_protocols
from instrument.files.saved.depths import is_profile
from instrument.files.saved.parameters import Parameters
from instrument.files.saved.recordings import Recording
from instrument.files.tabular.headers import role
from sequences.errors import InputError

Kind = Literal[
    "sg-tieta", "cycle", "echo table", "cpmg", "profile", "t2 steps", "recovery", "spin echoes",
    "b-values", "pulsed gradient", "stimulated echoes", "fid", "echo shape", "exchange",
    "unknown",
]  # fmt: skip

STEPPED_KINDS = ("recovery", "spin echoes", "t2 steps", "pulsed gradient", "stimulated echoes")

# Each kind in words, and the command that is made for it.
_ABOUT: dict[Kind, tuple[str, str]] = {
    "sg-tieta": ("an SG-TIETA train, whose echoes are unevenly spaced", "tieta analyze"),
    "cycle": ("a cycle of spin echoes and trains", "tieta analyze"),
    "echo table": ("a table of echoes", "tieta analyze"),
    "cpmg": ("a CPMG decay", "tieta fit t2"),
    "profile": ("a depth profile", "tieta fit t2"),
    "t2 steps": ("a T2 series, with one acquisition for each time", "tieta fit t2"),
    "recovery": ("a recovery series", "tieta fit t1"),
    "spin echoes": ("a spin-echo series", "tieta fit diffusion, or tieta analyze"),
    "b-values": ("a diffusion decay against b", "tieta fit diffusion"),
    "pulsed gradient": ("a pulsed-gradient diffusion series", "tieta fit diffusion"),
    "stimulated echoes": ("a stimulated-echo series", "tieta fit diffusion"),
    "exchange": ("double spin echoes with mixing times (DEXSY)", "tieta analyze"),
    "echo shape": ("one echo's shape, summed over all echoes", ""),
    "fid": ("an FID, the signal after one pulse", ""),
    "unknown": ("numbers from an experiment that is not named", ""),
}
_NO_FIT = (
    "Its signal falls by the magnet's unevenness, so no fit or analysis suits it. Measure a CPMG "
    "for T2. tieta inspect shows what the file holds."
)

# The first that matches wins: T1-IR-FID and IR-CPMG are recoveries.
_NAMES: dict[Kind, str] = {
    "recovery": r"(?<![a-z0-9])(?:t1|[is]r(?:\b|_|cpmg))|(?:inv|sat)[a-z]*[ _-]?rec",
    "pulsed gradient": r"pgst?e|pfg|dosy",
    "stimulated echoes": r"^(?:sg)?s[st]e(?:dec|ilt|\b|_)|sgste|stim",
    "spin echoes": r"^(?:sg)?se(?:dec|ilt|\b|_)|spin[ _-]?echo|hahn",
    "cpmg": r"cpmg|t2[ _-]?bulk",
    "t2 steps": r"(?<![a-z0-9])t2$",
    "fid": r"(?:1|one|single)[ _-]?pulse|(?<![a-z])fid(?![a-z])|^proton$",
}
_KEYS: dict[Kind, tuple[str, ...]] = {
    "recovery": ("tMax", "maxDelay", "maxTau"),
    "pulsed gradient": ("gradMax", "bDelta"),
    "stimulated echoes": ("DELTA",),
    "spin echoes": ("tauMax", "nrPntsTau"),
}
_HEADERS: dict[str | None, Kind] = {
    "b": "b-values",
    "recovery": "recovery",
    "tau": "spin echoes",
    "echo time": "spin echoes",
}
_INVERSION = re.compile(r"(?:^|[^a-z])ir(?![a-z])|ir(?:t2|cpmg|fid)|inv|^ti\b|^ti_")


@dataclass(frozen=True)
class Content:
    """What a file holds, and what says so."""

    path: Path
    kind: Kind
    evidence: str = ""
    is_inversion: bool = False  # a recovery that is said to start from an inversion

    @property
    def words(self) -> str:
        """Such as `a CPMG decay (experiment = "CPMG" in acqu.par)`."""
        what = "an inversion recovery" if self.is_inversion else _ABOUT[self.kind][0]
        return f"{what} ({self.evidence})" if self.evidence else what

    @property
    def command(self) -> str:
        """The command that is made for it; empty if there is none."""
        return _ABOUT[self.kind][1]

    def refusal(self, needed: str, advice: str = "") -> InputError:
        """The error for a command that needs something else."""
        remedy = f"Use {self.command}." if self.command else _NO_FIT
        return InputError(
            f"{self.path} holds {self.words}, not {needed}.", f"{remedy} {advice}".strip()
        )

    def require(self, kinds: Collection[Kind], needed: str) -> None:
        """Refuse any other kind. A file that does not say what it is may be anything."""
        if self.kind != "unknown" and self.kind not in kinds:
            raise self.refusal(needed)


def _by_parameters(parameters: Parameters) -> tuple[Kind, str]:
    source = parameters.path.name if parameters.path else ""
    name = parameters.text("experiment").strip()[:80]
    for kind, pattern in _NAMES.items():
        if re.search(pattern, name):
            is_train = kind == "t2 steps" and "nrSteps" not in parameters
            named = f'experiment = "{parameters.values["experiment"]!s:.80}" in {source}'
            return "cpmg" if is_train else kind, named
    for kind, keys in _KEYS.items():
        if key := next((key for key in keys if key in parameters), None):
            return kind, f"{source} has {key}"
    return "unknown", ""


def _by_counts(recording: Recording) -> tuple[Kind, str]:
    """For an experiment of no known name: whether its values are as many as echoes or points."""
    given, shape = recording.parameters.values, recording.values.shape
    if "echoTime" in given and given.get("nrEchoes") == shape[0] and recording.x is None:
        return "cpmg", "one value or window for each of nrEchoes"
    has_echoes = any("echo" in name.lower() for name in given)
    if not has_echoes and "dwellTime" in given and shape == (given.get("nrPnts"),):
        return "fid", "nrPnts points and no echoes"
    return "unknown", ""


def _is_echo_shape(recording: Recording) -> bool:
    """`CPMGAdd` sums its echoes, and so saves one value for each point of the window."""
    given, shape = recording.parameters.values, recording.values.shape
    if shape != (given.get("nrPnts"),):
        return False
    starts_at_zero = recording.x is not None and bool(recording.x.flat[0] <= 0)
    is_named = "add" in recording.parameters.text("experiment")
    return is_named or (starts_at_zero and shape != (given.get("nrEchoes"),))


def _own_train(recording: Recording) -> Content:
    """Saved by our macro or the authors', either of which can also play a CPMG."""
    parameters = recording.parameters
    if saved_protocols.is_cycle(parameters):
        return Content(recording.path, "cycle", "saved by our macro")
    is_even = saved_protocols.has_even_echoes(recording.path, parameters)
    macro = "our macro" if saved_protocols.is_ours(parameters) else "the authors' macro"
    return Content(recording.path, "cpmg" if is_even else "sg-tieta", f"saved by {macro}")


def identify(recording: Recording) -> Content:
    """A header speaks of its own file, so it wins over the parameters where they disagree."""
    path, parameters = recording.path, recording.parameters
    if recording.is_echo_table:
        return Content(path, "echo table")
    if recording.played:
        return Content(path, "exchange")
    if is_profile(path):
        return Content(path.parent, "profile", "one decay for each depth")
    column = role(recording.x_header)
    is_train = saved_protocols.is_ours(parameters) or saved_protocols.is_authors_macro(parameters)
    if is_train and column not in ("b", "tau", "recovery"):
        return _own_train(recording)
    kind, evidence = _by_parameters(parameters)
    # People also write tau for a recovery's delay, and echo time for a CPMG's times.
    is_loose = column == "echo time" or (column == "tau" and kind != "cpmg")
    is_loose |= column == "b" and kind == "stimulated echoes"
    if recording.is_stimulated and kind != "stimulated echoes":
        kind, evidence = "stimulated echoes", "its b grows as τ²"
    elif kind == "cpmg" and column not in _HEADERS and _is_echo_shape(recording):
        kind = "echo shape"
    elif column in _HEADERS and not (is_loose and kind != "unknown"):
        kind, evidence = _HEADERS[column], f"its column {recording.x_header[:40]}"
    elif kind == "unknown":
        kind, evidence = _by_counts(recording)
    said = (parameters.text("experiment")[:80], recording.x_header[:80].lower())
    return Content(path, kind, evidence, kind == "recovery" and any(map(_INVERSION.search, said)))
