"""The studies' output folder: a figure for each, and their findings as a page, CSV and JSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from instrument.files.outgoing.sheets import csv_bytes
from instrument.plots.style import render
from instrument.report.pages import embedded, filled
from instrument.store import storage
from instrument.store.version import VERSION
from instrument.studies.study import Outcome, Study
from sequences.errors import DeviceError

FORMAT_VERSION = 1
PAGE_FILE, TABLE_FILE, JSON_FILE = "report.html", "findings.csv", "studies.json"
QUICK_WARNING = (
    "A quick run has few repetitions and walkers, so noise can decide its verdicts. "
    "Leave --quick out for the paper's counts."
)


@dataclass(frozen=True)
class Section:
    study: Study
    outcome: Outcome
    png: bytes

    @property
    def figure_file(self) -> str:
        return f"{self.study.name}.png"

    @property
    def embedded_figure(self) -> str:
        return embedded(self.png)


@dataclass
class Report:
    folder: Path
    seed: int
    quick: bool
    planned: list[str]
    sections: list[Section] = field(default_factory=list)

    @property
    def unfinished(self) -> list[str]:
        return self.planned[len(self.sections) :]

    @property
    def warnings(self) -> list[str]:
        missing = f"Not finished: {', '.join(self.unfinished)}."
        holding = {QUICK_WARNING: self.quick, missing: self.unfinished}
        return [text for text, holds in holding.items() if holds]

    @property
    def tally(self) -> str:
        if not self.sections:
            return "No study was finished."
        verdicts = [one.agrees for section in self.sections for one in section.outcome.findings]
        agreeing, differing = verdicts.count(True), verdicts.count(False)
        noun = "comparison" if agreeing + differing == 1 else "comparisons"
        return (
            f"Of {agreeing + differing} {noun} with the paper, the emulator agrees in "
            f"{agreeing} and differs in {differing}."
        )

    def add(self, study: Study, outcome: Outcome) -> None:
        section = Section(study, outcome, render(outcome.figure))
        self._store(section.figure_file, section.png)
        self.sections.append(section)
        self.write()

    def write(self) -> None:
        text = to_json(
            self.as_json(), indent=1, inf_nan_mode="null", fallback=lambda array: array.tolist()
        )
        self._store(JSON_FILE, text + b"\n")
        self._store(TABLE_FILE, self._csv())
        about = {"title": "The paper's studies, redone", "simulated": True, "report": self}
        self._store(PAGE_FILE, filled("studies/report", **about))

    def as_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "software_version": VERSION,
            "simulated": True,
            "seed": self.seed,
            "quick": self.quick,
            "unfinished": self.unfinished,
            "warnings": self.warnings,
            "studies": {section.study.name: _section_json(section) for section in self.sections},
        }

    def _csv(self) -> bytes:
        texts = ("key", "topic", "paper", "emulator", "criterion", "verdict")
        settings = {"simulated": True, "seed": self.seed, "quick": self.quick}
        settings["format_version"] = FORMAT_VERSION
        rows = [
            [section.study.name, *(getattr(finding, name) for name in texts), *settings.values()]
            for section in self.sections
            for finding in section.outcome.findings
        ]
        return csv_bytes(["study", *texts, *settings], rows)

    def _store(self, name: str, content: bytes | str) -> None:
        with DeviceError.if_system_fails(
            f"{self.folder / name} could not be stored",
            "Free some space, or close the program that holds the file open.",
        ):
            storage.write_atomically(self.folder / name, content)


def _section_json(section: Section) -> dict[str, Any]:
    outcome = section.outcome
    return {
        "title": section.study.title,
        "procedure": outcome.procedure,
        "figure": section.figure_file,
        "findings": [asdict(one) | {"verdict": one.verdict} for one in outcome.findings],
        "warnings": outcome.warnings,
        "data": outcome.data,
    }
