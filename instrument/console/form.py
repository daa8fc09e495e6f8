"""The next measurement as the operator typed it. The settings models judge every entry."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

from analysis.calibration import Calibration
from instrument.api.arguments import run_request
from instrument.console.sample_entries import VALUE_KEYS, SampleEntries
from instrument.experiments.sg_tieta import RunRequest
from instrument.store.sample_sheet import SampleSheet
from instrument.store.setting_table import SETTINGS, listed_words
from instrument.store.units import refuse_wrong_units
from sequences.errors import InputError
from sequences.protocol import Protocol

Fields = dict[str, Any]

LIST_FIELDS = ("sequence.increments", "sequence.heights_us")
SAMPLE_KEYS = ("name", *VALUE_KEYS)
_ENDS_OF_A_SERIES = {"until_band", "duration_s"}
_PROTOCOL_SECTIONS = ("sequence", "pulses", "acquisition")


def as_text(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(as_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def with_decimal_point(text: str) -> str:
    """2,22 becomes 2.22. 1,200 may be either of two numbers, so it is left to be refused."""
    decimal = re.fullmatch(r"-?\d+,\d+", text) and not re.fullmatch(r"[1-9]\d{0,2},\d{3}", text)
    return text.replace(",", ".") if decimal else text


def _read(key: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    setting = SETTINGS.get(key.rpartition(".")[2])
    is_number = key.startswith("band.") or (setting is not None and setting.kind is float)
    return with_decimal_point(value.strip()) if is_number else value.strip()


def filled(fields: Mapping[str, Any], section: str = "") -> dict[str, Any]:
    """The keys, of one section or of all, that are not left blank."""
    prefix = f"{section}." if section else ""
    return {
        key.removeprefix(prefix): _read(key, value)
        for key, value in dict(fields).items()
        if key.startswith(prefix) and value is not None and str(value).strip()
    }


def sample_sheet(fields: Mapping[str, Any], section: str = "sample") -> SampleSheet:
    """One section's entries. A value that must be in another unit is refused."""
    sheet = SampleSheet.from_mapping(filled(fields, section), f"The {section}'s description")
    refuse_wrong_units(dict(sheet))
    return sheet


def band_fraction(percent: str | None) -> float | None:
    """The band to stop at is typed in per cent of D0."""
    if not (text := with_decimal_point(str(percent or "").strip().removesuffix("%").strip())):
        return None
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 100:
            return float(text) / 100
    raise InputError(
        f"“Stop at ± (% of D0)” is {text[:20]}.",
        "Type a number between 0 and 100, such as 5, or leave it blank.",
    )


def whole_number(typed: str, field: str, least: int = 0, why: str = "") -> int | None:
    """What is typed in that field. None if it is blank."""
    if (text := typed.strip()) and not (text.isdecimal() and len(text) < 10 and int(text) >= least):
        raise InputError(f"“{field}” is {text[:20]}.", f"Type a whole number from {least} up{why}.")
    return int(text) if text else None


class Form:
    """`fields` is keyed as in the settings files: "acquisition.scans"."""

    def __init__(self, protocol_name: str, protocol: Protocol) -> None:
        self.fields: Fields = {
            **{f"sample.{key}": "" for key in SAMPLE_KEYS},
            "schedule.repetitions": "1",
            "schedule.interval_s": "",
            "schedule.duration_s": "",
            "schedule.wait_for_temperature": False,
            "band.low_c": "",
            "band.high_c": "",
            "until_band_percent": "",
            "no_probe": False,
        }
        self.sample = SampleEntries(self.fields)
        self.take_protocol(protocol_name, protocol)

    def take_protocol(self, name: str, protocol: Protocol) -> None:
        values = protocol.model_dump()
        texts = {
            f"{section}.{key}": as_text(value)
            for section in _PROTOCOL_SECTIONS
            for key, value in values.get(section, {}).items()
        }
        self.fields.update({"acquisition.scans": str(protocol.scans)} | texts)
        self.protocol_name, self.protocol_keys = name, tuple(texts)
        self._chosen, self._chosen_texts = protocol, texts

    @property
    def is_cycle(self) -> bool:
        """Whether the chosen protocol is one."""
        return self._chosen.cycle is not None

    @property
    def protocol_edited(self) -> bool:
        """Scans aside, which are always in view."""
        texts = self._chosen_texts.items()
        return any(self.fields[key] != text for key, text in texts if key != "acquisition.scans")

    def snapshot(self) -> tuple[object, ...]:
        """Differs after any edit."""
        return self.protocol_name, *self.fields.values()

    def protocol(self) -> Protocol:
        """A blank entry is a fault here: no timing falls back on a default unseen."""
        chosen = self._chosen
        values: Fields = chosen.model_dump()
        values |= {section: {} for section in _PROTOCOL_SECTIONS if section in values}
        for field in self.protocol_keys:
            section, key = field.split(".")
            text = str(self.fields[field] or "").strip()
            values[section][key] = (
                listed_words(text) if field in LIST_FIELDS else with_decimal_point(text)
            )
        protocol = Protocol.from_mapping(values, "The protocol")
        if (protocol.sequence, protocol.pulses) == (chosen.sequence, chosen.pulses):
            return protocol
        return protocol.changed(name=f"{chosen.name[:180]} (edited)", description="")

    def request(self, calibration: Calibration | None) -> RunRequest:
        """The run that Start would begin."""
        self.sample.follow()
        schedule = filled(self.fields, "schedule")
        if fraction := band_fraction(self.fields["until_band_percent"]):
            schedule["until_band"] = fraction
        if band := filled(self.fields, "band"):
            schedule["temperature_band_c"] = (band.get("low_c", ""), band.get("high_c", ""))
        if schedule.get("repetitions") == "1" and schedule.keys() & _ENDS_OF_A_SERIES:
            raise InputError(
                "“Repetitions” is 1, so the run would end before its time or its band.",
                "Type the most that you allow, or leave it blank.",
            )
        sample = sample_sheet(self.fields)
        sample.refuse_two_d0s()
        return run_request(self.protocol(), sample=sample, calibration=calibration, **schedule)
