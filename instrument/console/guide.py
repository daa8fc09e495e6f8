"""The guided steps as tasks of the station: `tieta doctor`, `tune`, `calibrate` and `verify`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from analysis.liquids import known_liquid
from instrument import OpenBench, Run, Tuning, calibrate, doctor, verify
from instrument.api.arguments import run_request, tuning_request
from instrument.bench.connection import Bench
from instrument.bench.doctor import Check
from instrument.console import measuring
from instrument.console.form import SAMPLE_KEYS, Fields, as_text, filled, sample_sheet
from instrument.console.notice import Message, fault_notice
from instrument.console.station import Station, Task
from instrument.console.steps import STEPS, GuideStep, Subject, loading_step
from instrument.engine.control import Progress
from instrument.experiments.applying import describe_changes, needs_new_calibration
from instrument.experiments.registry import RUN, all_parameters
from instrument.experiments.runner import EXPERIMENTS
from instrument.experiments.set_up import TuningRequest
from instrument.experiments.sg_tieta import RunRequest
from instrument.plots.style import COLOURS, render
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError, said_of
from sequences.protocol import Protocol

_FOLDER = "set-up"
_UNDONE = {"calibrate": "No calibration was made.", "verify": "Nothing was verified."}
_REPETITIONS_OF_A_TRAIN = {"calibrate": 20, "verify": 5}
_ONLY_MISNAMED = (
    "If you only named the wrong liquid, there is no need to measure again: open the run under "
    "Runs, “Correct” its name, then tick it and press “Calibrate on these”."
)


@dataclass(frozen=True)
class Offer:
    """A finding that takes effect only when the operator accepts it."""

    text: str
    verb: str
    accept: Callable[[], str]  # returns what was done, in words


@dataclass(frozen=True)
class StepResult:
    notice: Message
    warnings: Sequence[str] = ()
    checks: Sequence[Check] = ()
    plot_png: bytes | None = None
    offer: Offer | None = None
    subject: str = ""  # the liquid or sample that it was found on
    calibration_name: str = ""  # the one that it made or verified
    evidence: Path | None = None  # the doctor's zip file

    def accepted(self) -> "StepResult":
        """Carry out its offer, and say what was done."""
        assert self.offer is not None
        return replace(self, notice=replace(self.notice, remedy=self.offer.accept()), offer=None)


def calibrate_on(
    station: Station, runs: Sequence[Path], given: Sequence[SampleSheet] | None = None
) -> StepResult:
    """Make a calibration. Unless it is in doubt, save it and put it to use."""
    calibration = calibrate(runs, sample=given, quiet=True)
    warnings, plot_png = calibration.all_warnings, render(calibration.plot())
    sources = "\n".join([*calibration.sources, *calibration.notes])

    def adopt() -> str:
        station.adopt_calibration(calibration)
        return "It is now in use, and every result will carry its warnings."

    if calibration.doubts:
        offer = Offer(f"It has not been put to use.\n{sources}", "Use it anyway", adopt)
        notice = Message("warning", "This calibration is in doubt.")
        return StepResult(notice, warnings, plot_png=plot_png, offer=offer)
    adopt()
    headline = f"The calibration {calibration.reach_in_words}, and is now in use."
    notice = Message("warning" if warnings else "done", headline, sources)
    return StepResult(notice, warnings, (), plot_png, calibration_name=station.calibration_name)


class Guide:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.step = STEPS[0]
        self.results: dict[str, StepResult] = {}
        self.fields: Fields = {
            "play_protocol": False,
            "liquid": "octanol",  # blank for one that is not listed
            "other_liquid": "",
            "emulated_sample": station.emulator.sample if station.emulator else "",
            "schedule.repetitions": "",
            **{f"calibrant.{key}": "" for key in SAMPLE_KEYS},
            "second_liquid": "water",
            "second_repetitions": "",
            **{
                f"{step.key}.{key}": ""
                for step in STEPS
                for key in ("scans", *(one.key for one in all_parameters()))
            },
        }

    def go_to(self, step: GuideStep) -> None:
        self.step = step

    def forget_the_coil(self) -> None:
        """Ask again for the loading step before the next measurement."""
        self._station.forget_the_coil()

    def usual_repetitions(self, step: GuideStep) -> int:
        """What a blank stands for. A calibrant needs more of a train, which measures less."""
        return 1 if self._station.form.is_cycle else _REPETITIONS_OF_A_TRAIN[step.action]

    def shown(self, step: GuideStep) -> StepResult | None:
        """A step's result. One that no longer holds says so, and is neither green nor offered."""
        result = self.results.get(step.key)
        if result is None or not (reason := self._outdated(step, result)):
            return result
        notice = Message("earlier", f"Earlier: {result.notice.text}", reason)
        return replace(result, notice=notice, offer=None, plot_png=None, warnings=())

    def _outdated(self, step: GuideStep, result: StepResult) -> str:
        station = self._station
        if step.action == "load" and step.subject:
            return "" if self._is_loaded(step.subject) else "Load it again to go on."
        if result.subject != self._subject(step):
            return f"That was with {result.subject or 'an unnamed sample'}."
        if result.calibration_name not in ("", station.calibration_name):
            return "That calibration is no longer in use."
        if result.calibration_name and station.calibration:
            if not station.fits(station.calibration):
                return "The protocol or the tuning has changed since."
            if step.action == "calibrate" and station.verified is False:
                return "It has failed a verification since."
        return ""

    def _subject(self, step: GuideStep) -> str:
        """The name of what the step would be done on now."""
        if step.action == "verify":
            return str(self.fields["second_liquid"])
        if step.subject == "calibrant":
            return str(self.fields["liquid"] or self.fields["other_liquid"].strip())
        return self._station.subject[0] if step.subject else ""

    def awaited(self, step: GuideStep) -> GuideStep | None:
        """The loading step that must come first, if the coil may hold something else."""
        if step.action == "load" or not step.subject:
            return None
        return None if self._is_loaded(step.subject) else loading_step(step.subject)

    def forecast(self, step: GuideStep) -> str:
        """How long it takes, in words. It raises for a step that would be refused."""
        bench, request = OpenBench(self._station.bench()), self._request(step)
        return bench.forecast(step.experiment or RUN, request).duration if request else ""

    def perform(self, step: GuideStep) -> None:
        station = self._station
        station.refuse_if_busy()
        station.look_at_coil()
        if first := self.awaited(step):
            raise InputError(f"The {step.subject} is not loaded.", f"Do step {first.number} first.")
        if step.action == "load":
            return self._load(step)
        if step.action == "verify" and station.emulator:
            station.swap_sample(self.fields["second_liquid"])
            station.confirm_sample(self.fields["second_liquid"])
        bench, task, subject = station.bench(), Task(step.title, step.key), self._subject(step)
        request = self._request(step)
        is_played = request is None and self.fields["play_protocol"]
        to_play = station.form.protocol() if is_played else None
        task.sample = request.sample.name if request else None
        task.can_abort, task.can_finish = request is not None, isinstance(request, RunRequest)

        def work() -> StepResult:
            if request is None:
                return self._examine(bench, task, to_play)
            if isinstance(request, TuningRequest):
                return self._tune(bench, task, step, request)
            run = measuring.acquire(station, task, bench, request)
            if run.status == "aborted" or not run.repetitions:
                return StepResult(Message("note", run.reason, _UNDONE[step.action]))
            return self._verify(run) if step.action == "verify" else self._calibrate(run, task)

        def work_and_keep() -> Message:
            self.results.pop(step.key, None)
            try:
                result = work()
            except Exception as error:
                result = StepResult(fault_notice(error))
            self.results[step.key] = replace(result, subject=subject)
            return result.notice

        return station.start(task, work_and_keep)

    def accept(self, step: GuideStep) -> None:
        self._station.refuse_if_busy()
        if (result := self.shown(step)) and result.offer:
            self.results[step.key] = result.accepted()

    def _is_loaded(self, subject: Subject) -> bool:
        """Whether the coil holds it, and its entries are about that very tube."""
        station, name = self._station, self._subject(loading_step(subject))
        if subject == "calibrant":
            return bool(name) and name == station.in_coil == self.fields["calibrant.name"]
        return name == station.in_coil and station.form.sample.in_use

    def _sheet_fields(self, subject: Subject | None) -> Fields:
        return self._station.form.fields if subject == "sample" else self.fields

    def _load(self, step: GuideStep) -> None:
        station, subject, entries = self._station, step.subject, self._station.form.sample
        assert subject is not None
        emulated = self.fields["liquid" if subject == "calibrant" else "emulated_sample"]
        if station.emulator:
            station.swap_sample(emulated)
        if not (name := self._subject(step) or emulated):
            raise InputError(f"The {subject} has no name.", "Type one.")
        station.confirm_sample(name)
        if subject == "sample":  # its entries are those under Measure, which look after themselves
            station.form.fields["sample.name"] = name
            entries.follow()
            is_another = not entries.in_use
            entries.loaded()
        elif is_another := self.fields["calibrant.name"] != name:
            self.fields |= {f"calibrant.{key}": "" for key in SAMPLE_KEYS} | {
                "calibrant.name": name
            }
        for other in STEPS if is_another else ():
            if other.key.startswith(f"{subject}-"):
                self.results.pop(other.key, None)
        self.results[step.key] = StepResult(Message("done", f"Loaded: {name}."))

    def _sheet(self, step: GuideStep) -> SampleSheet:
        if step.subject is None:  # it is played on whatever the coil holds
            return SampleSheet(name=self._station.in_coil or "")
        return sample_sheet(self._sheet_fields(step.subject), step.subject)

    def _request(self, step: GuideStep) -> RunRequest | TuningRequest | None:
        """None for a step that plays no experiment."""
        if step.action in ("doctor", "load"):
            return None
        protocol = self._station.form.protocol()
        if step.action == "verify":
            if (calibration := self._station.calibration) is None:
                raise InputError(
                    "There is no calibration to verify.", "Calibrate the pulses first."
                )
            sheet = SampleSheet(
                name=self.fields["second_liquid"], notes="To verify the calibration"
            )
            repetitions = self.fields["second_repetitions"].strip() or self.usual_repetitions(step)
            return run_request(
                protocol, sample=sheet, repetitions=repetitions, calibration=calibration
            )
        sheet = self._sheet(step)
        if step.action == "experiment":
            typed = filled(self.fields, step.key) | {"pure_liquid": step.subject == "calibrant"}
            return tuning_request(protocol=protocol, sample=sheet, **typed)
        if sheet.name and sheet.d0_um2_per_ms is None:
            known_liquid(sheet.name)  # refuses now what would be refused after measuring
        schedule = {"repetitions": self.usual_repetitions(step)} | filled(self.fields, "schedule")
        return run_request(protocol, sample=sheet, **schedule)

    def _verify(self, run: Run) -> StepResult:
        station, name = self._station, self._station.calibration_name
        file = station.data.path / name
        found = verify(run.path, run.folder.sample.name, calibration=file, save=True, quiet=True)
        station.look_for_files()
        notice = Message("done", found.summary)
        if not found.passed:
            notice = Message("fault", found.summary, "\n".join(found.reasons))
        if found.right and found.flat and not found.conclusive and len(found.reasons) == 1:
            notice = Message("warning", "Too noisy to pass or fail.", found.reasons[0])
        plot_png = None
        if run.result:
            figure = run.result.plot()
            axes, d0 = figure.axes[0], found.expected_um2_per_ms
            axes.axhline(d0, color=COLOURS[2], label=f"known D0 of {found.liquid}")
            axes.set_ylim(0, max(1.15 * d0, axes.get_ylim()[1]))
            axes.legend(frameon=False, fontsize=9)
            plot_png = render(figure)
        return StepResult(notice, found.warnings, plot_png=plot_png, calibration_name=name)

    def _examine(self, bench: Bench, task: Task, protocol: Protocol | None) -> StepResult:
        def show(check: Check) -> None:
            task.report(Progress(f"Checked: {check.name}", 0.0, 0.0))

        path = self._station.data.new_path(_FOLDER, "evidence", ".zip")
        report = doctor(bench.setup, protocol=protocol, out=path, on_check=show)
        packed = f"The evidence holds no sample's data, and is kept as {path}."
        notice = Message("done", "The bench passed every check.", packed)
        if not report.passed:
            remedy = f"Follow the advice below, or attach the evidence to a report. {packed}"
            notice = Message("fault", "The bench failed a check.", remedy)
        return StepResult(notice, checks=report.checks, evidence=path)

    def _tune(
        self, bench: Bench, task: Task, step: GuideStep, request: TuningRequest
    ) -> StepResult:
        folder = self._station.data.new_path(_FOLDER, step.key)
        tuning: Tuning = OpenBench(bench).play(step.experiment, request, folder, task.control)
        if tuning.status != "complete":
            return StepResult(Message("note", tuning.reason))
        finding = tuning.finding.beside(self._sheet(step))  # it may have been typed in meanwhile
        entered, offer = "", None
        if changes := ", ".join(describe_changes(finding)):
            source, advice = self._station.source, ""
            if self._station.calibration and needs_new_calibration(
                bench.setup, finding.setup_changes
            ):
                advice = " After this change, calibrate the pulses again."
            offer = Offer(
                f"Proposed for the setup: {changes}",
                "Apply to the setup",
                lambda: f"{changes}. {source.apply(finding, folder)}{advice}",
            )
        elif finding.held_back:
            verb = f"Use as {EXPERIMENTS[step.experiment].title}"
            offer = Offer(finding.doubt, verb, lambda: self._enter(step, finding.held_back))
        elif finding.sample_changes:
            entered = self._enter(step, finding.sample_changes)
        plot_png = tuning.plot_file.read_bytes()
        notice = Message("done", finding.headline, entered)
        return StepResult(notice, finding.notices, plot_png=plot_png, offer=offer)

    def _enter(self, step: GuideStep, values: dict[str, float]) -> str:
        fields = self._sheet_fields(step.subject)
        for key, value in values.items():
            if (field := f"{step.subject}.{key}") in fields:
                fields[field] = as_text(value)
        self._station.form.sample.follow()
        return f"Entered for the {step.subject}."

    def _calibrate(self, run: Run, task: Task) -> StepResult:
        task.can_abort = False
        task.report(Progress("Calibrating", 1.0, 0.0))
        with said_of(remedy=f"{{remedy}}\n{_ONLY_MISNAMED}"):
            return calibrate_on(self._station, [run.path])
