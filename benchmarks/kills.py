"""Kill `tieta run` at random moments, resume it, and look for damage.

    python -m benchmarks.kills [KILLS]

Half of the runs hold their own emulator, which dies with them. The others drive an emulator that
lives on, as Prospa would, and so finishes jobs while nobody is waiting for them.
"""

import hashlib
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.figures import show
from instrument.bench.emulator import start_emulator
from instrument.store.folder import RunFolder, is_run
from instrument.store.tables import read_series
from sequences.user_files.toml_files import format_toml

KILLS_PER_RUN = 20
TIETA = (sys.executable, "-m", "instrument")
EXERCISED = (
    "kills", "repetitions", "jobs found finished after a kill", "taken in from the job folder",
)  # fmt: skip
DAMAGE = ("lost", "changed", "doubled", "not resumed")


def fingerprints(folder: Path) -> dict[int, str]:
    run = RunFolder(folder)
    return {
        number: hashlib.sha256(
            b"".join(file.read_bytes() for file in sorted((folder / str(number)).iterdir()))
        ).hexdigest()
        for number in run.repetition_numbers()
    }


def _kill_at_random(command: list[str], folder: Path, chance: random.Random) -> bool:
    """Mostly in mid-run, sometimes while starting up. False if it had died by itself."""
    known = len(list(folder.glob("[0-9]*")))
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        if chance.random() < 0.2:
            time.sleep(chance.uniform(0, 1.5))
        else:
            deadline_s = time.monotonic() + 120
            while len(list(folder.glob("[0-9]*"))) == known and time.monotonic() < deadline_s:
                if process.poll() is not None:
                    break
                time.sleep(0.01)
            time.sleep(chance.uniform(0, 0.2))
        alive = process.poll() is None
        process.kill()
    return alive


def _finished_jobs(run: RunFolder) -> dict[str, bytes]:
    marks = Path(run.record.setup.kea.job_folder).glob(f"Job-{run.record.id}-*/done.par")
    files = {mark.parent.name: mark.parent / "Data/data.2d" for mark in marks}
    # A kill can also fall in the clearing away of a job that is already stored.
    return {name: file.read_bytes() for name, file in files.items() if file.exists()}


def kill_and_resume(folder: Path, bench: list[str], kills: int, seed: int) -> Counter[str]:
    """Counts of each kind of damage, and of what was exercised."""
    chance, counts = random.Random(seed), Counter[str]()
    start = [*TIETA, "run", "paper", *bench, "--scans", "2", "--out", str(folder)]
    resume = [*TIETA, "run", "--resume", str(folder)]
    stored: dict[int, str] = {}
    finished: dict[str, bytes] = {}
    while counts["kills"] < kills or not stored:
        command = resume if is_run(folder) else [*start, "--repetitions", "100000"]
        counts["not resumed"] += not _kill_at_random(command, folder, chance)
        counts["kills"] += 1
        if counts["not resumed"]:
            return counts
        if is_run(folder):
            time.sleep(0.05)  # lets a surviving emulator finish its job
            finished |= _finished_jobs(RunFolder(folder))
            stored = fingerprints(folder) | stored
    total = len(stored) + 2
    ending = subprocess.run([*resume, "--repetitions", str(total)], capture_output=True)

    run, final = RunFolder(folder), fingerprints(folder)
    series = read_series(run.series_file)
    whole = [] if series is None else series.repetitions.tolist()
    counts["not resumed"] += ending.returncode != 0 or run.record.status != "complete"
    counts["not resumed"] += not list(final) == whole == list(range(1, total + 1))
    records = [run.repetition(number) for number in final]
    data = [(folder / str(number) / "data.2d").read_bytes() for number in final]
    counts["lost"] = len(stored.keys() - final.keys()) + len(set(finished.values()) - set(data))
    counts["changed"] = sum(final.get(number, old) != old for number, old in stored.items())
    counts["doubled"] = 2 * len(final) - len(set(data)) - len({each.job_id for each in records})
    counts["repetitions"] = len(final)
    counts["jobs found finished after a kill"] = len(finished)
    counts["taken in from the job folder"] = sum(each.recovered for each in records)
    return counts


def kill_with_surviving_emulator(parent: Path, kills: int, seed: int) -> Counter[str]:
    with start_emulator("decane", seed=seed) as bench:
        setup = parent / "setup.toml"
        setup.write_text(format_toml(bench.setup), "utf-8")
        return kill_and_resume(parent / "run", ["--setup", str(setup)], kills, seed)


def kill_with_own_emulator(parent: Path, kills: int, seed: int) -> Counter[str]:
    return kill_and_resume(parent / "run", ["--emulate", "decane"], kills, seed)


def main(kills: int = 200) -> None:
    counts = Counter[str]()
    for seed in range(max(kills // KILLS_PER_RUN, 1)):
        trial = kill_with_own_emulator if seed % 2 else kill_with_surviving_emulator
        with tempfile.TemporaryDirectory() as parent:
            counts.update(trial(Path(parent), min(kills, KILLS_PER_RUN), seed))
    for name in EXERCISED:
        show(name.capitalize(), counts[name])
    for name in DAMAGE:
        show(name.capitalize(), counts[name], at_most=0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
