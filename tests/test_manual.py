"""The manual's links lead somewhere, and its examples work."""

import re
import shlex
from pathlib import Path

import pytest

from hardware_sim.samples import Sample
from instrument.experiments.plans import PlanFile
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.protocol import Protocol
from sequences.user_files.toml_files import parse_toml

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def example(page, model):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return parse_toml(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1], model, page)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_pages_and_headings():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_the_example_protocol_shows_the_defaults_and_plays_on_the_example_setup():
    protocol = example("formats/protocol.md", Protocol)
    assert protocol.model_dump() == Protocol(name="paper").model_dump()
    assert len(compile_protocol(protocol, example("formats/setup.md", Setup)).windows) == 20


@pytest.mark.parametrize(
    ("page", "model"),
    [
        ("formats/plan.md", PlanFile),
        ("formats/sample-sheet.md", SampleSheet),
        ("emulator.md", Sample),
    ],
)
def test_example_files_are_valid(page, model):
    assert "format_version" in example(page, model).model_fields_set


def test_the_first_measurement_runs_as_written(tieta, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/first-measurement.md").read_text("utf-8")
    for command in re.findall(r"^tieta (.*)$", text, re.MULTILINE):
        outcome = tieta(*shlex.split(command))
        assert outcome.code == 0, f"{command}: {outcome.err}"
    assert (tmp_path / "both.png").exists()
