"""An opened run with the operator's choices: `tieta analyze` and `tieta amend`."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from analysis import Calibration
from instrument import Data, Result, Results, amend, load
from instrument.api.results import Amended
from instrument.console.form import SAMPLE_KEYS, Fields, as_text, filled, sample_sheet, whole_number
from instrument.results.selection import ranges
from instrument.store.folder import RunFolder
from instrument.store.setting_table import ANALYSIS, SAMPLE_VALUES
from sequences.errors import InputError

RECORDED = "recorded"
MOST_BLOCKS = 40
OPTIONS = [one for one in ANALYSIS if one.for_runs]
_D0, _SD_OF_D0 = "d0_um2_per_ms", "d0_sd_um2_per_ms"
_saving = threading.Lock()  # for all tabs, so that none saves between another's check and its save


@dataclass(frozen=True)
class Analysis:
    """`blocks` are those asked for, or else the stretches that agree in a sample that changed."""

    result: Result
    blocks: Results | None
    blocks_asked: bool = False


class OpenedRun:
    """`fields` begin as the run's own settings. A blank sample value stands for the run's."""

    def __init__(self, run: RunFolder) -> None:
        self.run = run
        self.fields: Fields = {"blocks": ""}
        self._loaded: tuple[object, Data] | None = None
        self.reset()

    def reread(self) -> RunFolder:
        """The run as it is on disk now."""
        self.run = RunFolder(self.run.path)
        return self.run

    def reset(self) -> None:
        """Put the fields back to what the run has saved."""
        standing, self._corrections_seen = self.reread().standing, len(self.run.amendments)
        self.fields |= {one.key: as_text(getattr(standing, one.key) or "") for one in OPTIONS}
        self.fields |= {f"sample.{one.key}": "" for one in SAMPLE_VALUES}
        self.fields |= {"calibration": RECORDED, "fit_d0": False}
        self.fields |= {"select": "", "exclude": ranges(standing.excluded)}

    def choices(self) -> Fields:
        """Those fields that decide the result."""
        return {key: value for key, value in self.fields.items() if key != "blocks"}

    def analyse(self, calibrations: Mapping[str, Calibration]) -> Analysis:
        """With the fields as they are. Nothing is saved."""
        fields, run = dict(self.fields), self.reread()
        if (name := fields["calibration"]) not in (RECORDED, "", *calibrations):
            raise InputError(f"The calibration {name} is gone.", "Choose another.")
        state = run.record, len(run.repetition_numbers()), len(run.amendments)
        if self._loaded is None or self._loaded[0] != state:  # a long series is slow to read
            self._loaded = state, load(run.path)
        data, typed = self._loaded[1], filled(fields)
        if fields["method"] != "paper":
            typed.pop("regularisation", None)
        settings: dict[str, Any] = {
            **_with_sd_of_d0(filled(fields, "sample"), run.known_sample.d0_sd_um2_per_ms),
            **{one.key: typed.get(one.key, "none") for one in OPTIONS},
            **{key: typed.get(key) for key in ("fit_d0", "select", "exclude")},
            "calibration": RECORDED if name == RECORDED else calibrations.get(name),
            "include": "all",
        }
        result = data.analyze(quiet=True, **settings)
        least, why = -(-result.repetitions // MOST_BLOCKS), f", for at most {MOST_BLOCKS} blocks"
        if size := whole_number(fields["blocks"], "In blocks of", least, why):
            return Analysis(result, data.analyze_blocks(size, quiet=True, **settings), True)
        return Analysis(result, result.blocks)

    def description(self) -> Fields:
        """The sample as the run now describes it, as text to edit."""
        sample = self.reread().known_sample
        values = {key: getattr(sample, key) for key in SAMPLE_KEYS}
        return {f"sample.{key}": "" if one is None else as_text(one) for key, one in values.items()}

    def correct(self, typed: Fields, why: str) -> Amended:
        """Keep what differs from `description`; a blank drops the value."""
        before = self.description()
        # A model from a file is shown by its name, which could not be read back.
        kept_model = typed["sample.model"] == before["sample.model"]
        sheet = sample_sheet(typed | {"sample.model": ""} if kept_model else typed)
        edited = (key for key in SAMPLE_KEYS if typed[f"sample.{key}"] != before[f"sample.{key}"])
        changes: dict[str, Any] = {key: getattr(sheet, key) for key in edited}
        changes = _with_sd_of_d0(changes, sheet.d0_sd_um2_per_ms)
        with self._unless_corrected_elsewhere():
            return amend(self.run.path, why=why, quiet=True, **changes)

    def save(self, result: Result, why: str) -> Amended:
        """Make the settings of this result the run's own."""
        with self._unless_corrected_elsewhere():
            return result.save(why, quiet=True)

    @contextlib.contextmanager
    def _unless_corrected_elsewhere(self) -> Iterator[None]:
        with _saving:
            if newer := self.reread().amendments[self._corrections_seen :]:
                changes = (f"  - {change}" for one in newer for change in one.changes)
                raise InputError(
                    "\n".join(["The run was corrected since this page was opened:", *changes]),
                    "Nothing was saved. Reload the page, and make your change again.",
                )
            yield
            self._corrections_seen = len(self.reread().amendments)


def _with_sd_of_d0(changes: Fields, shown_sd: float | None) -> Fields:
    """A new D0 would drop the old one's SD, which the page still shows."""
    gives_d0 = changes.get(_D0) or changes.get("solvent")
    return {_SD_OF_D0: shown_sd} | changes if gives_d0 and shown_sd is not None else changes
