"""Kill runs, set-up experiments, plans and amendments at random moments, and look for damage.

    python -m benchmarks.kills [KILLS [KILLS_PER_TRIAL]]

Half of them hold their own emulator, which dies with them. The others drive an emulator that
lives on, as Prospa would, and so finishes jobs while nobody is waiting for them.
"""

import contextlib
import hashlib
import itertools
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.process import BaseProcess
from pathlib import Path

import numpy as np

from benchmarks.figures import show
from instrument import load
from instrument.bench.emulator import start_emulator
from instrument.cli import app
from instrument.experiments.runner import open_folder
from instrument.results.stored import stored_result
from instrument.store.folder import RunFolder
from instrument.store.storage import PARTIAL_PATTERN
from instrument.store.tables import read_series
from sequences.user_files.toml_files import format_toml

KINDS = ("run", "tune", "plan", "until-band", "amend")
KILLS_PER_TRIAL = 20
TIETA = (sys.executable, "-m", "instrument")
_PRELOADED = ["instrument.cli.app", "instrument.api.benches", "instrument.bench.emulator", "numba"]
EXERCISED = (
    "kills", "repetitions", "jobs found finished after a kill", "taken in from the job folder",
    "amendments cut short", "amendments that stood",
)  # fmt: skip
DAMAGE = ("lost", "changed", "doubled", "not resumed", "files that disagree")
PLAN = """
[[step]]
experiment = "amplitude"
apply = true
[[step]]
experiment = "diffusion"
scans = 4
[[step]]
experiment = "run"
scans = 2
repetitions = 20
"""


def _steps(folder: Path) -> list[Path]:
    """The numbered folders, of one experiment or of all in a plan."""
    found = [*folder.glob("[1-9]*"), *folder.glob("0*/[1-9]*")]
    return sorted(found, key=lambda step: (step.parent, int(step.name)))


def _fingerprint(step: Path) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(step.iterdir())))).hexdigest()


def fingerprints(folder: Path) -> dict[int, str]:
    return {int(step.name): _fingerprint(step) for step in _steps(folder)}


def _quiet_tieta(arguments: list[str]) -> None:
    with Path(os.devnull).open("w", encoding="utf-8") as sys.stdout:
        sys.stderr = sys.stdout
        app.main(arguments)


def _started(arguments: list[str]) -> BaseProcess:
    """tieta in a process of its own. Where it can be forked, its libraries are already loaded."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(_PRELOADED)
    process = context.Process(target=_quiet_tieta, args=(arguments,))
    process.start()
    return process


def _kill_at_random(arguments: list[str], folder: Path, chance: random.Random) -> int | None:
    """Mostly in mid-run, sometimes while starting up. Gives the exit code if it had ended."""
    known, process = len(_steps(folder)), _started(arguments)
    if chance.random() < 0.2:
        time.sleep(chance.uniform(0, 1.5))
    else:
        deadline_s = time.monotonic() + 120
        while len(_steps(folder)) == known and time.monotonic() < deadline_s and process.is_alive():
            time.sleep(0.01)
        time.sleep(chance.uniform(0, 0.2))
    code = process.exitcode
    process.kill()
    process.join()
    return code


def _experiments(folder: Path) -> list[Path]:
    return sorted(folder.glob("0*")) or [folder] * any(folder.glob("[re]*.json"))


def _finished_jobs(folder: Path) -> Iterator[bytes]:
    for place in _experiments(folder):
        record = open_folder(place)[1].record
        # Job 0 is the spare scans after a resume, which are not meant to be kept.
        pattern = f"Job-{record.id}-*-[1-9]*/done.par"
        for mark in Path(record.setup.kea.job_folder).glob(pattern):
            with contextlib.suppress(FileNotFoundError):  # it was stored, and half cleared away
                yield (mark.parent / "Data/data.2d").read_bytes()


def _commands(kind: str, folder: Path, bench: list[str]) -> tuple[list[str], list[str]]:
    plan = folder.with_name("plan.toml")
    plan.write_text(PLAN, "utf-8")
    what = {
        "run": ["paper", "--scans", "2", "--repetitions", "100000"],
        "until-band": ["paper", "--scans", "2", "--repetitions", "100000", "--until-band", "0.001"],
        "tune": ["diffusion", "--scans", "8"],
        "plan": [str(plan)],
    }
    command = "run" if kind == "until-band" else kind
    start = [command, *what[kind], *bench, "--out", str(folder)]
    return start, [command, "--resume", str(folder), *bench * (kind == "plan")]


def _is_whole(place: Path) -> bool:
    folder = open_folder(place)[1]
    record, numbers = folder.record, folder.repetition_numbers()
    if isinstance(folder, RunFolder):
        series = read_series(folder.series_file)
        concluded = series is not None and series.repetitions.tolist() == numbers
    else:
        concluded = record.finding is not None
    planned = list(range(1, record.schedule.repetitions + 1))
    return concluded and record.status == "complete" and numbers == planned


def kill_and_resume(
    folder: Path, bench: list[str], kills: int, seed: int, kind: str = "run"
) -> Counter[str]:
    """Counts of each kind of damage, and of what was exercised. It may end before `kills`."""
    chance, counts = random.Random(seed), Counter[str]()
    start, resume = _commands(kind, folder, bench)
    stored: dict[Path, str] = {}
    finished: set[bytes] = set()
    while counts["kills"] < kills or not stored:
        code = _kill_at_random(resume if folder.exists() else start, folder, chance)
        if code is not None:
            counts["not resumed"] += code != 0
            break
        counts["kills"] += 1
        time.sleep(0.05)  # lets a surviving emulator finish its job
        finished.update(_finished_jobs(folder))
        stored = {step: _fingerprint(step) for step in _steps(folder)} | stored
    total = ["--repetitions", str(len(stored) + 2)] if kind in ("run", "until-band") else []
    ending = _started([*resume, *total])
    ending.join()

    final, places = {step: _fingerprint(step) for step in _steps(folder)}, _experiments(folder)
    whole = len(places) == (3 if kind == "plan" else 1) and all(map(_is_whole, places))
    counts["not resumed"] += ending.exitcode != 0 or not whole
    records = [open_folder(step.parent)[1].repetition(int(step.name)) for step in final]
    data = [(step / "data.2d").read_bytes() for step in final]
    counts["lost"] = len(stored.keys() - final.keys()) + len(finished - set(data))
    counts["changed"] = sum(final.get(step, old) != old for step, old in stored.items())
    counts["doubled"] = 2 * len(final) - len(set(data)) - len({each.job_id for each in records})
    counts["repetitions"] = len(final)
    counts["jobs found finished after a kill"] = len(finished)
    counts["taken in from the job folder"] = sum(each.recovered for each in records)
    return counts


def _disagreements(run: RunFolder) -> int:
    """A derived file may be missing, but not of other settings than those that stand."""
    stored, series = stored_result(run), read_series(run.series_file)
    wrong = int(stored is not None and stored.document["given_t2_ms"] != run.known_sample.t2_ms)
    if series is not None:
        first = load(run.path).analyze_each(select=1, quiet=True)[0]
        wrong += not np.allclose(series.value[0], first.d_inst.value, rtol=1e-6)
    return wrong


def kill_amendments(parent: Path, kills: int, seed: int, kind: str = "amend") -> Counter[str]:
    """Each is killed once it has begun to write. Raw data must stay, and the rest must agree."""
    chance, counts, folder = random.Random(seed), Counter[str](), parent / kind
    measure = ["run", "paper", "--emulate", "decane", "--scans", "2", "--repetitions", "3"]
    _started([*measure, "--out", str(folder)]).join()
    run, raw = RunFolder(folder), fingerprints(folder)
    for t2_ms in range(20, 20 + 5 * kills, 5):
        left = set(folder.glob(PARTIAL_PATTERN))
        process = _started(["amend", str(folder), "--t2-ms", str(t2_ms)])
        while process.is_alive() and not set(folder.glob(PARTIAL_PATTERN)) - left:
            time.sleep(0.001)
        if chance.random() < 0.5:  # aim at the renames, which are over in a moment
            while process.is_alive() and run.report_file.exists():
                pass
        else:
            time.sleep(chance.uniform(0, 1.5))
        process.kill()
        process.join()
        stood = run.known_sample.t2_ms == t2_ms
        counts.update(["kills", "amendments that stood" if stood else "amendments cut short"])
        counts["files that disagree"] += _disagreements(run)
    ending = _started(["amend", str(folder), "--t2-ms", "166"])
    ending.join()
    counts["not resumed"] += ending.exitcode != 0 or not (_is_whole(folder) and stored_result(run))
    counts["files that disagree"] += _disagreements(run)
    counts["changed"] = int(fingerprints(folder) != raw)
    return counts


def kill_with_surviving_emulator(
    parent: Path, kills: int, seed: int, kind: str = "run"
) -> Counter[str]:
    with start_emulator("decane", seed=seed) as bench:
        setup = parent / "setup.toml"
        setup.write_text(format_toml(bench.setup), "utf-8")
        return kill_and_resume(parent / kind, ["--setup", str(setup)], kills, seed, kind)


def kill_with_own_emulator(parent: Path, kills: int, seed: int, kind: str = "run") -> Counter[str]:
    return kill_and_resume(parent / kind, ["--emulate", "decane"], kills, seed, kind)


def main(kills: int = 200, per_trial: int = KILLS_PER_TRIAL) -> None:
    counts, by_kind = Counter[str](), Counter[str]()
    for seed, kind in enumerate(itertools.cycle(KINDS)):
        if (left := kills - counts["kills"]) <= 0 or counts["not resumed"]:
            break
        trial = kill_with_own_emulator if seed % 2 else kill_with_surviving_emulator
        trial = kill_amendments if kind == "amend" else trial
        with tempfile.TemporaryDirectory() as parent:
            found = trial(Path(parent), min(left, per_trial), seed, kind)
        print(f"{kind}, seed {seed}: {dict(+found)}", file=sys.stderr, flush=True)
        counts.update(found)
        by_kind[kind] += found["kills"]
    for kind in KINDS:
        show(f"Kills of {kind}", by_kind[kind])
    for name in EXERCISED:
        show(name.capitalize(), counts[name])
    for name in DAMAGE:
        show(name.capitalize(), counts[name], at_most=0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
