"""The command and its guards, without a browser. Every request goes to the test's own console."""

import http.client
import io
import shutil
import zipfile
from urllib.parse import urlencode, urlsplit

import pytest

from instrument.bench.emulator import start_emulator
from instrument.console.server import listen
from instrument.experiments.sg_tieta import RunRequest, start_run
from sequences.protocol import Protocol

WEBSOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
POLLING = "/_nicegui_ws/socket.io/?EIO=4&transport=polling"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def console(running_console, tmp_path_factory):
    with running_console(tmp_path_factory.mktemp("console")) as console:
        yield console


@pytest.fixture(scope="module")
def runs(console):
    """One run inside the data folder, and a copy outside it."""
    inside, outside = console.data / "runs" / "inside", console.folder / "outside"
    with start_emulator("water") as bench:
        start_run(bench, RunRequest(Protocol(acquisition={"scans": 2})), inside)
    shutil.copytree(inside, outside)
    return inside, outside


def get(console, path, headers=None, method="GET"):
    connection = http.client.HTTPConnection(urlsplit(console.address).netloc, timeout=120)
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


def raw_data(console, name):
    return get(console, "/raw-data?" + urlencode({"name": name}))


def test_it_listens_on_loopback_only(console):
    with listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
    assert urlsplit(console.address).hostname == "127.0.0.1"  # printed from its own socket


def test_without_a_bench_it_runs_the_emulator_and_says_so(console):
    assert "SIMULATED" in console.output
    assert b"<title>SIMULATED" in get(console, "/")[2]


def test_its_own_page_is_let_in(console):
    port = urlsplit(console.address).port
    for host in (f"127.0.0.1:{port}", f"localhost:{port}"):
        own = {"Host": host, "Origin": f"http://{host}"}
        assert get(console, "/runs", own)[0] == 200
        assert get(console, POLLING, own)[0] == 200
        assert get(console, WEBSOCKET, own | UPGRADE)[0] == 101
        assert get(console, "/abort", own, "POST")[0] == 204
    followed_link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert get(console, "/runs", followed_link)[0] == 200


def test_foreign_hosts_and_origins_are_refused_on_the_websocket_too(console):
    port = urlsplit(console.address).port
    for foreign in (
        {"Host": f"elsewhere.invalid:{port}"},
        {"Host": f"elsewhere.invalid:{port}", "Origin": f"http://elsewhere.invalid:{port}"},
        {"Host": f"localhost.elsewhere.invalid:{port}"},
        {"Host": f"127.0.0.1:{port}.elsewhere.invalid"},
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
    ):
        for path in ("/", "/raw-data", POLLING):
            assert get(console, path, foreign)[0] == 403, (path, foreign)
        assert get(console, WEBSOCKET, foreign | UPGRADE)[0] == 403, foreign
        assert get(console, "/abort", foreign, "POST")[0] == 403, foreign


def test_no_page_may_be_framed(console):
    for path in ("/", "/set-up", "/runs", "/run"):
        _, headers, _ = get(console, path)
        assert headers["X-Frame-Options"] == "DENY"
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_a_run_is_served_whole(console, runs):
    status, _, content = raw_data(console, "runs/inside")
    assert status == 200
    archive = zipfile.ZipFile(io.BytesIO(content))
    assert archive.read("inside/1/data.2d") == (runs[0] / "1" / "data.2d").read_bytes()
    assert "inside/run.json" in archive.namelist()
    assert "inside/.lock" not in archive.namelist()


def test_nothing_outside_the_data_folder_is_served(console, runs):
    for name in ("../outside", "runs/../../outside", "..\\outside", runs[1], "", "\0", "x" * 5000):
        assert raw_data(console, name)[0] == 404, name
    assert b"holds no such run" in get(console, "/run?name=../outside")[2]
    for path in ("/../outside/run.json", "/%2e%2e/outside/run.json", "/runs/inside/run.json"):
        assert get(console, path)[0] == 404


def test_links_out_of_the_data_folder_are_not_followed(console, runs):
    inside, outside = runs
    try:
        (console.data / "linked").symlink_to(outside, target_is_directory=True)
    except OSError:
        pytest.skip("this account cannot make symbolic links")
    (inside / "linked.txt").symlink_to(outside / "run.json")
    (inside / "linked").symlink_to(outside, target_is_directory=True)
    assert raw_data(console, "linked")[0] == 404
    names = zipfile.ZipFile(io.BytesIO(raw_data(console, "runs/inside")[2])).namelist()
    assert [name for name in names if "linked" in name] == []


def test_a_port_in_use_is_explained(tieta, tmp_path):
    with listen(0) as taken:
        port = taken.getsockname()[1]
        outcome = tieta("console", "--port", port, "--data", tmp_path / "data", "--no-browser")
    assert outcome.code == 2
    assert f"Port {port} is in use" in outcome.err
    assert "--port" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--setup", "bench.toml", "--emulate", "water"], "two benches"),
        (["--setup", "absent.toml"], "absent.toml"),
        (["--emulate", "treacle"], "treacle"),
        (["--data", "a-file/data"], "cannot be written"),
    ],
)
def test_mistakes_are_explained(tieta, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a-file").touch()
    outcome = tieta("console", "--port", 0, "--no-browser", "--data", "data", *arguments)
    assert outcome.code == 2
    assert cause in outcome.err
