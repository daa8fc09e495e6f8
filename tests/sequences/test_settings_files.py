"""Protocols and setups as people save and type them."""

import tomllib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_sim.samples import Sample
from sequences.bench_setup import KeaLink, Setup
from sequences.errors import InputError
from sequences.limits import find_faults
from sequences.protocol import Protocol
from sequences.user_files.text import decode_text
from sequences.user_files.toml_files import MAX_TOML_BYTES, format_toml, load_toml, parse_toml
from sequences.user_files.toml_typing import strict_toml

PLAIN = 'name = "Hefe grün"\n[sequence]\ntau_us = 49.5\n[acquisition]\nphase_cycle = "four-step"\n'
KEYS = {
    "sequence": ["tau_us", "delta_us", "increments", "heights_us", "echo_time_us", "echoes"],
    "pulses": ["length_us"],
    "acquisition": ["window_us", "dwell_us", "scans", "repetition_time_ms"],
    "saturation": ["recovery_ms", "height_us"],
}
EXTREMES = ["0", "-1", "1e308", "-1e308", "1e15", "-1e15", "1e-320", "1e-30", "9" * 19, "9" * 400]


@pytest.mark.parametrize(
    "raw",
    [
        pytest.param(PLAIN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(PLAIN.replace("\n", "\r\n").encode("utf-16"), id="Notepad's Unicode"),
        pytest.param(PLAIN.replace("\n", "\r").encode("cp1252"), id="code page, old line ends"),
        pytest.param(PLAIN.encode() + b"# 5 \xb5s", id="stray byte"),
        pytest.param(PLAIN.encode() + "# дрожжи".encode("cp1251"), id="foreign comment"),
        pytest.param(PLAIN.replace("ü", "u\u0308").encode(), id="decomposed accent"),
        pytest.param(f"```toml\n{PLAIN}```\n".encode(), id="code fence"),
        pytest.param(PLAIN.replace(" = ", "\u00a0=\u00a0").encode(), id="no-break spaces"),
        pytest.param(PLAIN.replace("49.5", "49,5 # µs").encode(), id="decimal comma"),
        pytest.param(PLAIN.replace("49.5", ".495e2").encode(), id="no leading zero"),
        pytest.param(PLAIN.replace("49.5", '"49.5"').encode(), id="quoted number"),
        pytest.param(PLAIN.replace('= "', "= “").replace('"', "”").encode(), id="smart quotes"),
        pytest.param(PLAIN.replace('"', "").encode(), id="no quotes"),
        pytest.param(PLAIN.replace("tau_us", "Tau-µs").replace("[s", "[S").encode(), id="key case"),
        pytest.param(PLAIN.replace("four-step", "Four step").encode(), id="keyword case"),
    ],
)
def test_ordinary_forms_give_the_same_protocol(tmp_path, raw):
    (path := tmp_path / "protocol.toml").write_bytes(raw)
    assert load_toml(path, Protocol) == Protocol.model_validate(tomllib.loads(PLAIN))


def test_python_booleans_and_the_typographic_minus(bench_setup):
    text = format_toml(bench_setup).replace("false", "True").replace("= -", "= −")
    assert parse_toml(text, Setup, "setup") == bench_setup.changed(simulated=True)


@pytest.mark.parametrize("key", ["job_folder", '"job_folder"'])
@pytest.mark.parametrize("path", [r"C:\new\tieta", r"C:\Users\jobs", r"\\nas\tieta", r".\new"])
def test_single_backslashes_in_a_path_are_themselves(key, path):
    assert parse_toml(f'{key} = "{path}"', KeaLink, "setup").job_folder == path


@pytest.mark.parametrize(
    ("typed", "path"),
    [
        ('"C:\\jobs\\" # shared', "C:\\jobs\\"),
        (r'"jobs\new"', r"jobs\new"),
        (r'"C:\\new"', r"C:\new"),
        (r'"\\\\nas\\gr\u00fcn"', r"\\nas\grün"),
        (r"'C:\new'", r"C:\new"),
        (r"C:\new jobs", r"C:\new jobs"),
    ],
)
def test_other_spellings_of_a_path(typed, path):
    assert parse_toml(f"job_folder = {typed}", KeaLink, "setup").job_folder == path


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sequence]\nheights_us = [49,5, 63,5]", "line 2.*49,5.*decimal comma"),
        ("[sequence]\nheights_us = [49,5; 63]", "line 2.*49,5.*decimal comma"),
        ("[acquisition]\nrepetition_time_ms = 2,000", "line 2.*2.000 or 2000"),
        ("[sequence]\ntau_us = 49 ms", "(?s)line 2.*tau_us = 49 ms.*without units"),
        ("[sequence]\ntau_us = true\nincrements = [1, False]", "line 3"),
        ("[sequence]\ntau_us = True\nincrements = [1, true]", "(?s)tau_us = true.*entry 2 = true"),
        ("format_version = true", "format_version"),
        ("format_version = 4", "Upgrade"),
        ("[sequence]\ntau_us = 49\nTAU_US = 50", "tau_us is given twice"),
        ("[sequence]\nincrments = [1]", "nearest is sequence.increments"),
        ("scans = 4", "nearest is acquisition.scans"),
        ("[sequence]\ntau_us = 1e308", "tau_us.*large"),
        ("[sequence]\ntau_us = nan", "finite"),
        pytest.param("[acquisition]\nscans = 0x" + "f" * 5000, "large", id="huge"),
        pytest.param("a = " + "9" * 5000, "not valid TOML", id="many digits"),
        pytest.param("a = " + "[" * 5000, "nested", id="deep lists"),
        pytest.param("a" + '."b"' * 5000 + " = 1", "nested", id="deep keys"),
        pytest.param("a = 1\n" * 10_001, "keys", id="many keys"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_toml(text, Protocol, "protocol")


def sample_with(geometry):
    text = f"d0_um2_per_ms = 2\nt1_ms = 500\nt2_ms = 50\n[walk.geometry]\n{geometry}"
    return parse_toml(text, Sample, "sample")


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (
            "kind = sphere\nradus_um = 1",
            r"geometry\.radus_um .* nearest is walk.geometry.radius_um",
        ),
        ("kind = slab\nradius_um = 1", "nearest is walk.geometry.width_um"),
        ("kind = free\nwalkers = 500", "nearest is walk.walkers"),
        ("kind = sphere", "walk.geometry.radius_um is missing"),
        ("radius_um = 1", "walk.geometry.kind is missing"),
        ("kind = ball", "walk.geometry.kind = ball.*'sphere'"),
    ],
)
def test_faults_in_a_section_of_several_kinds(geometry, message):
    with pytest.raises(InputError, match=message):
        sample_with(geometry)


def test_a_kind_may_have_any_case():
    geometry = sample_with("Kind = Packed spheres\nradius_um = 1").walk.geometry
    assert geometry.kind == "packed-spheres"


def test_lists_of_numbers_are_written_in_rows_but_text_is_left_alone():
    text = "x = [\n    1,\n    2,\n]"
    protocol = Protocol(description=text, sequence={"increments": [1, 3, 6]})
    assert "increments = [1, 3, 6]" in format_toml(protocol)
    assert tomllib.loads(format_toml(protocol))["description"] == text


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"\x01\x00\x00\x02", "not a text file"),
        ('name = "酵母、"'.encode("cp932"), "(?s)line 1.*UTF-8"),
        pytest.param(b" " * (MAX_TOML_BYTES + 1), "limit", id="oversize"),
    ],
)
def test_unreadable_files(tmp_path, raw, message):
    (path := tmp_path / "protocol.toml").write_bytes(raw)
    with pytest.raises(InputError, match=message):
        load_toml(path, Protocol)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("text", ["1\u00a0200;3\n4;5\n", "t (µs);“Élodie” ±5 °C\n"])
def test_each_encoding_that_the_manual_names_reads_alike(encoding, text):
    assert decode_text(text.encode(encoding), "file") == text


@given(
    st.text("aC:\\nt\"'#=[],1 \n\t“”−\u00a0", max_size=30),
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5),
)
def test_round_trip(text, heights_us):
    protocol = Protocol(name=text, description=text[::-1], sequence={"heights_us": heights_us})
    assert parse_toml(format_toml(protocol), Protocol, "protocol") == protocol


@pytest.mark.parametrize(
    "text",
    [
        "a = [1,3,6,\n 7,10, # 1,5\n]",
        "a = { b = 1, c = 'x = True' }\nd = [{ e = 2,f = 3 }]",
        'a = """\nb = True "" # \\"""\n"""\nc = "line\\nbreak"',
        "a = 2026-01-02T03:04:05Z\nb = 1_000\nc = -inf\nd = 0x1F\n'e=f' = true",
    ],
)
def test_strict_toml_keeps_its_meaning(text):
    assert tomllib.loads(strict_toml(text, "file")) == tomllib.loads(text)


@given(st.lists(st.binary(max_size=20) | st.text("\"'\\=[]{},.#“\n 1e-a").map(str.encode)))
def test_any_bytes_raise_only_our_error(pieces):
    for piece in pieces:
        for raw in (piece, b"name = " + piece, b"[sequence]\nincrements = " + piece):
            with suppress(InputError):
                assert parse_toml(decode_text(raw, "file"), Protocol, "file").format_version == 1


@pytest.mark.parametrize("number", EXTREMES, ids=lambda number: number[:20])
def test_extreme_numbers_are_refused_or_checked_but_never_crash(bench_setup, number):
    companions = {"echoes": "echo_time_us = 98", "echo_time_us": "echoes = 3"}
    companions["height_us"] = "recovery_ms = 5"
    for section, keys in KEYS.items():
        for key in keys:
            value = f"[{number}]" if key in ("increments", "heights_us") else number
            with suppress(InputError):
                text = f"[{section}]\n{key} = {value}\n{companions.get(key, '')}"
                faults = find_faults(parse_toml(text, Protocol, "protocol"), bench_setup)
                assert faults or key in ("delta_us", "increments")


def test_a_format_version_in_quotes_is_read_like_any_other_number():
    assert parse_toml('format_version = "1"', Protocol, "typed").format_version == 1
    with pytest.raises(InputError, match="format version 99"):
        parse_toml('format_version = "99"', Protocol, "typed")
