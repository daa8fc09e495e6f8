"""The fit of a file, and of each sample if it holds several."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from analysis import fits
from analysis.fits.agreement import RateResult, disagreement, estimate, has_baseline
from analysis.fits.wording import headline, interval, profile_headline, profile_table
from instrument.files.saved.named_tables import MAX_SAMPLES
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.steps import steps_of
from sequences.errors import InputError
from sequences.notices import Notice, gathered, warning, warnings_among

_MOST_COMPARED = 100  # of more repetitions, this many are spread over them all
_ABOUT_JOINING = ("columns-guessed", "samples-joined")
_PARTS_RATIO = 1.25  # a drifting phase sets the fits of a real and an imaginary part less apart


@dataclass(frozen=True)
class FileFit:
    """A fit, with what was assumed in reading its file.

    If the file holds several samples, `fit` is that of `sample`, whose value is the middle one.
    """

    fit: RateResult | fits.ProfileFit
    distribution: fits.T2Distribution | None
    simulated: bool
    notes: list[Notice]  # about reading the file
    samples: dict[str, "FileFit"] = field(default_factory=dict)
    sample: str | None = None

    @property
    def notices(self) -> list[Notice]:
        """All notes and warnings. One that holds for only some samples names them."""
        more = self.distribution.warnings if self.distribution else []
        of_samples = gathered((name, one.notices) for name, one in self.samples.items())
        own = of_samples if self.samples else self.fit.warnings + more
        return list(dict.fromkeys(self.notes + own))

    @property
    def warnings(self) -> list[Notice]:
        """The reasons for doubt among the notices, those about the fit first."""
        return sorted(warnings_among(self.notices), key=self.notes.__contains__)

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        about = {
            "warnings": self.warnings,
            "notes": self.notes,
            "notices": [notice.as_json() for notice in self.notices],
            "simulated": self.simulated,
        }
        if self.distribution:
            about["distribution"] = self.distribution.model_dump()
        if self.samples:
            each = [{"name": name} | one.as_json() for name, one in self.samples.items()]
            about |= {"sample": self.sample, "samples": each}
        return self.fit.model_dump() | about

    def _lines(self) -> list[str]:
        if self.samples:
            each = ((name, *one._lines()) for name, one in self.samples.items())
            return [f"{name}: {first}\n  " + "\n  ".join(more) for name, first, *more in each]
        if isinstance(self.fit, fits.ProfileFit):
            return [profile_headline(self.fit), *profile_table(self.fit)]
        lines = [headline(self.fit), interval(self.fit)]
        if spread := self.distribution:
            lines.append(headline(spread))
            lines += [f"  {one.fraction:4.0%} at {one.t2_ms:.4g} ms" for one in spread.components]
        return lines

    def summary(self) -> str:
        """The answer in a few lines."""
        return "\n".join(["SIMULATED DATA", *self._lines()] if self.simulated else self._lines())


Fitter = Callable[[SavedData], FileFit]


def _parts(saved: SavedData) -> dict[str, Callable[[], SavedData]]:
    """A table's signals, or the repetitions in numbered folders. Each is read when asked for."""
    if len(saved.files) == 1:
        return {name: partial(saved.part, name) for name in saved.first.parts}
    saved.first.refuse_samples()
    if saved.content.kind == "profile" or ((steps := steps_of(saved)) and steps.are_folders):
        return {}
    return {f"folder {file.parent.name}": partial(saved.one_file, file) for file in saved.files}


def _rate(result: FileFit) -> RateResult:
    assert not isinstance(result.fit, fits.ProfileFit)
    return result.fit


def _why_apart(saved: SavedData, ratio: float | None) -> Notice:
    if saved.first.are_samples:
        return warning(
            "several-samples",
            f"{saved.first.path.name} holds several samples, so each was fitted alone.",
            "If they are repetitions, name them rep1, rep2 and so on.",
        )
    if _may_be_complex(saved):
        return warning(
            "columns-not-complex",
            "The two columns after the time do not keep one ratio, as the real and imaginary "
            "parts of a signal would, so each was fitted alone.",
            "Add a first line that names them, such as time_ms,real,imaginary or time_ms,a,b.",
        )
    return warning(
        "repetitions-disagree",
        f"The repetitions disagree by a factor of {ratio:.3g}, which noise does not explain, so "
        "each was fitted alone.",
    )


def _may_be_complex(saved: SavedData) -> bool:
    return (
        len(saved.files) == 1
        and not saved.first.x_header
        and saved.first.values.dtype == complex
        and not any(np.iscomplexobj(part.values) for part in saved.first.parts.values())
    )


def fit_each_or_all(saved: SavedData, fit: Fitter, without_baseline: Fitter) -> FileFit:
    """Signals are averaged only if they are named as repetitions, and their own fits agree."""
    parts, are_samples = _parts(saved), saved.first.are_samples
    if are_samples and len(parts) > MAX_SAMPLES:
        raise saved.first.samples_error()
    stride = 1 if are_samples else 1 + (len(parts) - 1) // _MOST_COMPARED or 1
    each: dict[str, FileFit] = {}
    failures: dict[str, InputError] = {}
    for name in [*parts][::stride]:
        try:
            one = fit_each_or_all(parts[name](), fit, without_baseline)
            each |= {f"{name}, {inner}": some for inner, some in one.samples.items()} or {name: one}
        except InputError as error:
            failures[name] = error
    if are_samples and not each:
        raise next(iter(failures.values()))
    compared = [*each.values()]
    if len({has_baseline(one.fit) for one in compared}) > 1 and each.keys() <= parts.keys():
        # Noise may hide a shared baseline in some, and only fits of one model can be compared.
        compared = [without_baseline(parts[name]()) for name in each]
    ratio = disagreement([*map(_rate, compared)])
    if not are_samples and ratio is None:
        return fit(saved)
    if (
        ratio
        and not are_samples
        and (stride > 1 or (_may_be_complex(saved) and ratio < _PARTS_RATIO))
    ):
        whole = fit(saved)
        doubt = warning(
            "columns-disagree",
            f"Fitted alone, the signals that were joined differ by a factor of {ratio:.3g}.",
            "If they are different samples, give each a name or a file of its own.",
        )
        return replace(whole, notes=[*whole.notes, doubt])
    notes = [one for one in saved.notes if one.code not in _ABOUT_JOINING]
    notes.append(_why_apart(saved, ratio))
    notes += [
        warning("sample-not-fitted", f"{name} was not fitted. {error.cause}")
        for name, error in [*failures.items()][:10]
    ]
    logs = np.log([estimate(_rate(one))[0] for one in each.values()])
    middle = [*each][int(np.abs(logs - np.median(logs)).round(9).argmin())]
    return replace(each[middle], notes=notes, samples=each, sample=middle)
