"""Notices and errors in the command line's words, which name its commands and flags."""

from pathlib import Path
from typing import TYPE_CHECKING

from instrument.store.setting_table import SETTINGS
from instrument.store.storage import quoted
from sequences.errors import DeviceError, Naming, TietaError

if TYPE_CHECKING:
    from sequences.notices import Notice

# By code, in place of the {remedy} that every front end is given. {path} is the folder at hand.
REMEDIES = {
    "d0-unsuited-to-temperature": "For water or a dilute buffer, give --solvent water instead.",
    "leakage-high": "`tieta design` finds orders that leak less.",
    "liquid-unknown": "Name it with --liquid (water, decane, octanol or d6), or give --d0.",
    "macros-cannot-store": "{remedy} `tieta export PROTOCOL --setup FILE` writes them.",
    "macros-outdated": "{remedy} `tieta export --setup FILE` writes them.",
    "one-bench": "Give --setup FILE for a real one, or --emulate SAMPLE, such as --emulate water.",
    "plan-not-run": "Go on with tieta plan --resume and the same bench.",
    "preset-unsuited": "{remedy} That is: tieta design --cycle --setup FILE --out cycle.toml",
    "probe-not-found": "`tieta doctor --setup FILE` searches for settings that work.",
    "pulses-do-not-fit": "{remedy} That is --flip-deg.",
    "storing-preset-unsuited": "{remedy} That is: tieta design --exchange --setup FILE --out FILE",
    "result-not-saved": "The raw data are safe. Put that right, then: tieta analyze {path} --save",
    "result-older": "To replace it: tieta analyze {path} --save",
    "series-not-made": "To make it: tieta analyze {path} --each --save",
    "steps-unsuited": "{remedy} That is: tieta design --cycle --for {path} --out cycle.toml",
    "setup-missing": "Check the path. A sample to emulate goes after --emulate.",
}


def _remedy(code: str, remedy: str, path: Path | None) -> str:
    remedy = remedy.worded(_flag_of) if isinstance(remedy, Naming) else remedy
    return REMEDIES.get(code, "{remedy}").format(remedy=remedy, path=quoted(path or Path("RUN")))


def notice_words(notice: "Notice", path: Path | None = None) -> str:
    """Its text and its remedy."""
    return f"{notice.text} {_remedy(notice.code, notice.remedy, path)}".strip()


def error_words(error: TietaError) -> str:
    """Its cause and its remedy, and how to resume what it interrupted."""
    from sequences.settings import InvalidSettingsError

    lines = [error.full_cause, _remedy(error.code, error.remedy, error.path)]
    if isinstance(error, InvalidSettingsError) and error.of_keywords:
        lines[0] = error.listed(_flag_of)
    if error.unfinished:
        from instrument.store.folder import resume_command

        lines.append(f"Finished steps are kept; go on with: {resume_command(error.unfinished)}")
    if isinstance(error, DeviceError) and error.code != "evidence-packed":
        lines.append("To report a fault, attach: tieta doctor --setup FILE --out evidence.zip")
    return "\n".join(filter(None, lines))


def _flag_of(key: str) -> str:
    return SETTINGS[key].flag if key in SETTINGS else "--" + key.replace("_", "-")
