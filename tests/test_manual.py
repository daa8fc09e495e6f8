"""The manual's links lead somewhere, and its examples work."""

import ast
import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from analysis.quantities import QUANTITIES
from hardware_sim.samples import Sample
from instrument import load
from instrument.experiments.plans import PlanFile
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.protocol import Protocol
from sequences.user_files.toml_files import parse_toml

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / name for name in ("README.md", "CONTRIBUTING.md", "benchmarks/README.md")]
PAGES += sorted((ROOT / "docs").rglob("*.md"))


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


def test_the_results_page_lists_exactly_the_keys_of_quantities():
    table = (ROOT / "docs/formats/result.md").read_text("utf-8").partition("## Quantities")[2]
    assert set(re.findall(r"`(.*?)`", table)) == set(QUANTITIES)


def test_the_readme_leads_to_every_page():
    lists = "".join(page.read_text("utf-8") for page in PAGES if page.name == "README.md")
    assert [page.name for page in PAGES[1:] if page.name not in lists] == []


@pytest.fixture(scope="module")
def sources():
    """Each source file, parsed."""
    packages = ("analysis", "hardware_sim", "instrument", "sequences")
    files = (file for package in packages for file in (ROOT / package).rglob("*.py"))
    return {file.relative_to(ROOT): ast.parse(file.read_text("utf-8")) for file in files}


@pytest.fixture(scope="module")
def product(sources):
    """Those of all but the emulator."""
    return [tree for file, tree in sources.items() if file.parts[0] != "hardware_sim"]


def texts_in(node):
    """The strings under `node`, but no docstrings. What an f-string fills in becomes "…"."""
    match node:
        case ast.Expr(value=ast.Constant()):
            pass
        case ast.Constant(value=str(text)):
            yield text
        case ast.JoinedStr(values=parts):
            yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in parts)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from texts_in(child)


def test_troubleshooting_quotes_messages_that_exist(product):
    messages = [file.read_text("utf-8") for file in (ROOT / "sequences").rglob("*.mac*")]
    messages += [text for tree in product for text in texts_in(tree)]
    everything = "\n".join(messages)
    page = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    first_cells = re.findall(r'^\| (".*?") \|', page, re.MULTILINE)
    quoted = re.findall(r'"(.*?)"', " ".join(first_cells))
    assert len(quoted) > 100
    assert [phrase for phrase in quoted if phrase not in everything] == []


def test_patterns_work_on_every_python_that_the_readme_allows(sources):
    """Before 3.11.5, (?:ab)*+ keeps half a repetition. (?>(?:ab)*) means the same, and is sound."""
    texts = (text for tree in sources.values() for text in texts_in(tree))
    assert [text for text in texts if re.search(r"(?<!\\)\)([*+?]|\{[\d,]+\})\+", text)] == []


def warning_codes(trees):
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.Call(
                func=ast.Name(id="warning")
                | ast.Attribute(value=ast.Name(id="notices"), attr="warning"),
                args=[ast.Constant(value=code), *_],
            ):
                yield code


def test_troubleshooting_lists_exactly_the_codes_of_warnings(product):
    rows = (ROOT / "docs/troubleshooting.md").read_text("utf-8").splitlines()
    last_cells = " ".join(row.split("|")[-2] for row in rows if row.startswith("|"))
    assert set(re.findall(r"`(.*?)`", last_cells)) == set(warning_codes(product))


@pytest.mark.parametrize("front_end", ["cli", "console"])
def test_a_front_end_words_only_remedies_that_something_raises(front_end, sources):
    remedies = importlib.import_module(f"instrument.{front_end}.wording").REMEDIES
    trees = (
        tree
        for file, tree in sources.items()
        if file.parent.name not in ("cli", "console") or file.name != "wording.py"
    )
    texts = {text for tree in trees for text in texts_in(tree)}
    assert set(remedies) - texts == set()


def test_the_first_measurement_runs_and_prints_what_it_says(tieta, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/first-measurement.md").read_text("utf-8")
    printed = ""
    for command in re.findall(r"^tieta (.*)$", text, re.MULTILINE):
        outcome = tieta(*shlex.split(command))
        assert outcome.code == 0, f"{command}: {outcome.err}"
        printed += outcome.out
    promised = re.findall(r'"\*\*(.*?)\*\*"', " ".join(text.split()))
    assert len(promised) >= 3
    assert [phrase for phrase in promised if phrase not in " ".join(printed.split())] == []
    assert (tmp_path / "yeast.csv").exists()

    # A good result, as the page shows it: the true curve lies within a narrow band.
    run = load(tmp_path / "yeast")
    result, truth = run.analyze(), run.measurement.truth
    edges_us = result.d_inst.edges_us
    travelled = np.cumsum([0, *(np.diff(truth.edges_us) * truth.value)])
    true = np.diff(np.interp(edges_us, truth.edges_us, travelled)) / np.diff(edges_us)
    assert result.warnings == []
    assert np.all((result.d_inst.low <= true) & (true <= result.d_inst.high))
    assert np.subtract(result.d_inst.high, result.d_inst.low).max() < 0.15 * 2.22
