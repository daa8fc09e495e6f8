"""The one folder that the console writes in, lists and serves."""

import contextlib
import re
import tempfile
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PureWindowsPath

from platformdirs import user_documents_path

from analysis.calibration import Calibration
from instrument.results.run_table import run_rows
from instrument.store import storage
from instrument.store.folder import RunFolder, is_run
from instrument.store.json_files import format_json
from instrument.store.record import RunRecord
from instrument.store.verdicts import calibrations_among
from sequences.errors import InputError
from sequences.protocol import Protocol
from sequences.user_files.toml_files import format_toml

_SLUG_LETTERS = 40


def default_data_folder(simulated: bool) -> Path:
    """Practice runs stay apart from measurements."""
    return user_documents_path() / ("sg-tieta-simulated" if simulated else "sg-tieta")


def slug(text: str) -> str:
    """A user's text as part of a file name on any system."""
    return "-".join(re.findall(r"[^\W_]+", text))[:_SLUG_LETTERS].strip("-") or "unnamed"


@dataclass(frozen=True)
class ListedRun:
    name: str
    record: RunRecord | None  # None if it cannot be read
    status: str
    repetitions: int


class DataFolder:
    """Things in it are named by their relative path, with forward slashes."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        with InputError.if_system_fails(
            f"The data folder {path} cannot be written", "Choose another with --data DIR."
        ):
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def holds(self, path: Path) -> bool:
        """False too for a link that leads out of the folder."""
        return path.resolve().is_relative_to(self.path)

    def new_path(self, kind: str, label: str, suffix: str = "") -> Path:
        name = f"{datetime.now():%Y-%m-%d_%H%M%S}_{slug(label)}{suffix}"
        return storage.free_name(self.path / kind / name)

    def run(self, name: str) -> RunFolder:
        """The run of a name that came from the browser."""
        # Judged as text first: on Windows, merely resolving \\host\share would contact that host.
        as_text = PureWindowsPath(name)
        path = None
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            if not as_text.anchor and ".." not in as_text.parts and self.holds(self.path / name):
                path = self.path / name if is_run(self.path / name) else None
        if path is None:
            raise InputError("The data folder holds no such run.", "Choose one under Runs.")
        return RunFolder(path)

    def runs(self) -> list[ListedRun]:
        """Newest first, with those that the command line made here."""
        listed = []
        for row in reversed(run_rows(self.path)):
            name = self.name_of(row.folder)
            try:
                listed.append(
                    ListedRun(name, RunFolder(row.folder).record, row.status, row.repetitions)
                )
            except (InputError, OSError):
                listed.append(ListedRun(name, None, "damaged", 0))
        return listed

    def calibrations(self) -> dict[str, Calibration]:
        """Newest first."""
        files = [*self.path.glob("calibrations/*.json"), *self.path.glob("calibration*.json")]
        held = calibrations_among(list(filter(self.holds, files)))
        found = {self.name_of(file): calibration for file, calibration in held.items()}
        return dict(sorted(found.items(), key=lambda item: item[1].created, reverse=True))

    def save_calibration(self, calibration: Calibration) -> str:
        liquids = " ".join(liquid.name for liquid in calibration.liquids)
        path = self.new_path("calibrations", liquids, ".json")
        storage.write_new_file(path, format_json(calibration))
        return self.name_of(path)

    def protocols(self) -> list[str]:
        files = filter(self.holds, self.path.glob("protocols/*.toml"))
        return sorted(map(self.name_of, files))

    def plans(self) -> list[str]:
        """The names of the plan files."""
        return sorted(map(self.name_of, filter(self.holds, self.path.glob("plans/*.toml"))))

    def free_protocol_name(self, name: str) -> str:
        """This name, with a number if a protocol has it already."""
        return storage.free_name(self.path / "protocols" / f"{name}.toml").stem

    def save_protocol(self, protocol: Protocol) -> str:
        path = self.path / "protocols" / f"{slug(protocol.name)}.toml"
        storage.write_new_file(path, format_toml(protocol))
        return self.name_of(path)
