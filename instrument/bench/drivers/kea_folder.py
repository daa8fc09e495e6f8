"""The files of the job folder, as docs/prospa-jobs.md describes them."""

import contextlib
import re
import shutil
import time
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field

from instrument.store import storage
from sequences.errors import InputError
from sequences.prospa import cycle_file
from sequences.prospa.job import COMMAND_LINE_FILE, parameter_text

WITHDRAW_PATIENCE_S = 1.0
SETTLING_S = 0.5  # for a share to deliver files that the other PC has written
LAST_FAILED_JOB = "LastFailedJob"

Files = dict[str, bytes]  # by their relative paths

_ECHOES_FILE = "data.2d"
_MOST_BYTES_KEPT = 1_000_000  # of each file
_TRAIN_FILES = ("acqu.par", "data.2d", "heights.lst", "echo_times.lst")
_CYCLE_FILES = ("acqu.par", "data.2d", cycle_file.SAVED_NAME)
_JOB_ID = re.compile(r"[A-Za-z0-9-]{1,59}")
_JOB_PREFIX = "Job-"  # keeps clear of Windows' reserved names and Prospa's escapes
_Count = Annotated[int, BeforeValidator(float)]  # Prospa may write 1e+06
_JobId = Annotated[str, BeforeValidator(lambda name: name.removeprefix(_JOB_PREFIX))]


class ServerStatus(BaseModel, frozen=True):
    """One heartbeat of the server macro."""

    beat: _Count
    version: str
    build: str
    target: str
    job_id: _JobId = Field(alias="job")  # of the job in hand, or the last one
    state: str  # idle, running, done, failed or stale
    scans_done: _Count = Field(alias="scans")
    problem: str
    quiet_s: float = Field(alias="quiet")  # how long the server expects to be silent from now
    rest_s: float = Field(alias="rest")  # the repetition time that the next scan still has to keep
    whole: Literal["yes"]  # its last line


class JobFolder:
    """The folder that both PCs see. It may be a network share, and vanish at any time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._ticket = path / "job.par"
        self._not_yet_removed: set[Path] = set()
        self._reported_done: str | None = None

    def job_path(self, job_id: str) -> Path:
        if not _JOB_ID.fullmatch(job_id):
            raise InputError(
                f"{job_id!r} is not a job id.", "Use under 60 ASCII letters, digits and hyphens."
            )
        return self.path / f"{_JOB_PREFIX}{job_id}"

    def data_path(self, job_id: str) -> Path:
        return self.job_path(job_id) / "Data"

    def is_reachable(self) -> bool:
        return _exists(self.path) and self.path.is_dir()

    def is_known(self, job_id: str) -> bool:
        return _exists(self.job_path(job_id))

    def is_done(self, job_id: str) -> bool:
        """The server marks the job after its last data file, then says so in its heartbeat.

        A share hides the mark for seconds from whoever has looked for it too early.
        """
        if _exists(self.job_path(job_id) / "done.par"):
            return True
        status = self.read_status()
        if status and status.state == "done":
            self._reported_done = status.job_id  # the next heartbeat may be caught half written
        return job_id == self._reported_done and self.is_known(job_id)

    def has_data(self, job_id: str) -> bool:
        """Whether every file of a repetition can be seen, whole or not."""
        data = self.data_path(job_id)
        return any(
            all(_exists(data / name) for name in names) for names in (_TRAIN_FILES, _CYCLE_FILES)
        )

    def is_wanted(self, job_id: str) -> bool:
        try:
            return self._ticket.read_bytes() == self._ticket_text(job_id)
        except OSError:
            return False

    def read_status(self) -> ServerStatus | None:
        """None if there is none, or if the server is just writing it."""
        return self._read_heartbeat(self.path / "server.lst")

    def await_status_in_job(self, job_id: str) -> ServerStatus | None:
        """The heartbeat before a finished job's last scan; None if it cannot be read."""
        path = self.job_path(job_id) / "heartbeat.lst"
        deadline_s = time.monotonic() + SETTLING_S
        while not (status := self._read_heartbeat(path)) and time.monotonic() < deadline_s:
            time.sleep(0.02)
        return status

    @staticmethod
    def _read_heartbeat(path: Path) -> ServerStatus | None:
        try:
            # The first of each key counts: a longer heartbeat, saved meanwhile, adds its tail.
            last_first = reversed(path.read_text("cp1252", "replace").splitlines())
            lines = (line.partition("=") for line in last_first)
            return ServerStatus.model_validate(
                {key.strip(): text.strip() for key, _, text in lines}
            )
        except (OSError, ValueError):
            return None

    def command_line(self, job_id: str) -> list[str]:
        """The lines that Prospa printed during a job."""
        printed = files_in(self.job_path(job_id), COMMAND_LINE_FILE).get(COMMAND_LINE_FILE, b"")
        return [line.strip() for line in printed.decode("cp1252", "replace").splitlines() if line]

    def evidence(self, job_id: str) -> Files:
        """A job's files and the latest heartbeat. Of the echoes, only the size is told."""
        files = files_in(self.job_path(job_id), "**/*") | self.heartbeat_file()
        with contextlib.suppress(OSError):
            size = (self.data_path(job_id) / _ECHOES_FILE).stat().st_size
            files[f"{_ECHOES_FILE}.txt"] = f"Left out. It has {size} bytes.\n".encode()
        return {Path(name).name: content for name, content in files.items()}

    def heartbeat_file(self) -> Files:
        """As it stands, even if it cannot be understood. It is empty while it is being written."""
        for _ in range(5):
            if all((files := files_in(self.path, "server.lst")).values()):
                break
            time.sleep(0.005)
        return files

    def keep_as_last_failed(self, files: Files) -> None:
        """In place of the one before. A folder that has failed may well refuse this too."""
        folder = self.path / LAST_FAILED_JOB
        shutil.rmtree(folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            folder.mkdir(exist_ok=True)
            for name, content in files.items():
                (folder / name).write_bytes(content)

    def post(self, job_id: str, request: bytes, heights: bytes) -> None:
        """Write the job, then name it in the ticket, which also withdraws any job before it."""
        job = self.job_path(job_id)
        job.mkdir(exist_ok=True)
        (job / "request.par").write_bytes(request)
        (job / "heights.1d").write_bytes(heights)
        (job / "job.partial").write_bytes(self._ticket_text(job_id))
        storage.replace(job / "job.partial", self._ticket)

    def withdraw(self, job_id: str) -> bool:
        """Make sure that the job fires no more RF; False if we cannot. Finished data stay."""
        deadline_s = time.monotonic() + WITHDRAW_PATIENCE_S
        while self.is_reachable():
            if self.is_done(job_id):
                self.drop_ticket(job_id)
                return True
            # The server needs both ticket and folder, so one locked file cannot keep a job alive.
            ticket_dropped = self.drop_ticket(job_id)
            self._remove(self.job_path(job_id))
            if (ticket_dropped or not self.is_known(job_id)) and self.is_reachable():
                return True
            if time.monotonic() > deadline_s:
                break
            time.sleep(0.02)
        return False

    def remove(self, job_id: str) -> None:
        """Clear a finished job away. Prospa opens the ticket often, and Windows then keeps it."""
        deadline_s = time.monotonic() + WITHDRAW_PATIENCE_S
        while not self.drop_ticket(job_id) and time.monotonic() < deadline_s:
            time.sleep(0.005)
        self._remove(self.job_path(job_id))

    def _ticket_text(self, job_id: str) -> bytes:
        return parameter_text({"job": self.job_path(job_id).name})

    def drop_ticket(self, job_id: str) -> bool:
        """True once the ticket no longer names this job."""
        try:
            if self._ticket.read_bytes() == self._ticket_text(job_id):
                self._ticket.unlink()
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return True

    def _remove(self, job: Path) -> None:
        """Windows keeps a folder that Prospa is still in; the next removal tries it again."""
        for folder in [job, *self._not_yet_removed]:
            shutil.rmtree(folder, ignore_errors=True)
            if _exists(folder) or not self.is_reachable():
                self._not_yet_removed.add(folder)
            else:
                self._not_yet_removed.discard(folder)


def files_in(folder: Path, pattern: str = "*") -> Files:
    """Whichever of them can be read, but never echoes."""
    files = {}
    with contextlib.suppress(OSError):
        for path in sorted(folder.glob(pattern)):
            if path.name != _ECHOES_FILE:
                with contextlib.suppress(OSError), path.open("rb") as file:
                    files[path.relative_to(folder).as_posix()] = file.read(_MOST_BYTES_KEPT)
    return files


def _exists(path: Path) -> bool:
    """A share that has gone raises errors that `Path.exists` lets through."""
    with contextlib.suppress(OSError):
        return path.exists()
    return False
