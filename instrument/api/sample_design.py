"""Designing a cycle for one sample."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from instrument.api.arguments import AnyPath, also_saved, as_path, as_setup, typed_keywords
from instrument.api.data import Data, echo_data
from instrument.api.results import Result
from instrument.api.sequences import Checked, check
from instrument.results.sample_design import Gain, Subject, design_cycle_for
from instrument.store.command_settings import DESIGN, EXPECTED
from instrument.store.sample_sheet import SampleSheet
from instrument.store.storage import refuse_existing
from sequences.bench_setup import Setup
from sequences.design.cycles import CycleRequest
from sequences.settings import refuse_keywords
from sequences.user_files.toml_files import format_toml

_KEYWORDS = {"duration_s", "snr", "seed", "effort", "name"}


@dataclass(frozen=True, repr=False)
class SampleCycle(Checked):
    """A cycle for one sample, with its `gain` over the general one."""

    gain: Gain

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().as_json() | {"gain": asdict(self.gain)}


def design_for(
    sample: Result | Data | SampleSheet | AnyPath,
    out: AnyPath | None = None,
    *,
    setup: AnyPath | Setup | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
    **request: Any,
) -> SampleCycle:
    """Search for the cycle that suits one sample, and write it to the new file `out`.

    `sample` is a run of a cycle or its result, a sample sheet with T1 and T2, or a sample of the
    emulator's. A run also gives the setup, the SNR and the length. The other keywords are `snr`,
    `duration_s`, `seed`, `effort` and `name`.
    """
    asked = typed_keywords(request, (*DESIGN, *EXPECTED))
    refuse_keywords(sorted(asked.keys() - _KEYWORDS), "is not for a design for one sample")
    wanted, bench = CycleRequest.from_keywords(asked, "The request"), as_setup(setup)
    if out is not None:
        refuse_existing(as_path(out))
    subject = _subject(sample)
    bench = bench or subject.setup
    protocol, gain = design_cycle_for(subject, wanted, bench, on_progress)
    also_saved(format_toml(protocol), out)
    checked = check(protocol, bench, predict=False)
    checked = replace(checked, notices=[gain.notice, *checked.notices])
    return SampleCycle(**vars(checked), gain=gain)


def _subject(sample: Result | Data | SampleSheet | AnyPath) -> Subject:
    if isinstance(sample, SampleSheet):
        return Subject.of_sheet(sample)
    if not isinstance(sample, Result | Data) and not as_path(sample).is_dir():
        return Subject.of_file(as_path(sample))
    result = sample if isinstance(sample, Result) else echo_data(sample).analyze(quiet=True)
    return Subject.of_run(result.evaluation, result)
