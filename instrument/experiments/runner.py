"""Experiments by their name, or by their folder."""

from pathlib import Path
from typing import Any, cast

from instrument.bench.connection import Bench
from instrument.engine import acquisition
from instrument.engine.control import Control
from instrument.engine.experiment import Experiment
from instrument.experiments.registry import RUN, SET_UP_NAMES, checked_name, find_experiment
from instrument.experiments.set_up import SetUpExperiment, TuningRequest
from instrument.store.folder import ExperimentFolder, Folder, RunFolder, is_experiment
from instrument.store.record import ExperimentRecord, Job
from sequences.bench_setup import Setup

EXPERIMENTS = {name: cast(SetUpExperiment, find_experiment(name)) for name in SET_UP_NAMES}


def set_up_experiment(name: str) -> SetUpExperiment:
    """The set-up experiment of a name that a user typed."""
    return EXPERIMENTS[checked_name(name, EXPERIMENTS)]


def open_folder(path: Path) -> tuple[Experiment[Any, Any], Folder[Any]]:
    """The folder of any experiment, and the experiment that it belongs to."""
    if not is_experiment(path):
        return find_experiment(RUN), RunFolder(path)
    folder = ExperimentFolder(path)
    return set_up_experiment(folder.record.experiment), folder


def load_experiment(folder: Path) -> ExperimentRecord:
    """The record of a set-up experiment."""
    return ExperimentFolder(folder).record


def plan_steps(name: str, request: TuningRequest, setup: Setup) -> list[Job]:
    """The jobs of a set-up experiment, checked against the limits."""
    return set_up_experiment(name).steps(request, setup)


def run_experiment(
    name: str, bench: Bench, request: TuningRequest, folder: Path, control: Control | None = None
) -> ExperimentRecord:
    """Returns with a finding, or without one if it was stopped. Raw data stay in any case."""
    experiment = set_up_experiment(name)
    played = acquisition.start(experiment, bench, request, folder, control or Control())
    experiment.conclude(played)
    return played.record
