"""Install the product into clean venvs, and use it outside the checkout.

    python .ci/check_install.py [wheel] [git] [lowest]      all three by default

`git` installs what is committed. `lowest` is the wheel with each dependency at exactly the lowest
version that pyproject.toml declares. Needs `build` and git.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("sequences", "analysis", "hardware_sim", "instrument")
CONSOLE_PATIENCE_S = 120
PIP_INSTALL = ("pip", "install", "--quiet", "--disable-pip-version-check")


def lowest_pins() -> list[str]:
    """Each lower bound as an exact version, so that bounds which exclude each other fail."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


class Installation:
    def __init__(self, folder: Path, requirement: str, lowest: bool) -> None:
        self.work = folder / "work"
        self.work.mkdir(parents=True)
        self._venv = folder / "venv"
        self._scripts = self._venv / ("Scripts" if os.name == "nt" else "bin")
        self._environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        venv.create(self._venv, with_pip=True)
        if lowest:
            self.run(*PIP_INSTALL, "uv")
            self.run("uv", "pip", "install", "--quiet", "--python", str(self._venv), *lowest_pins())
        self.run(*PIP_INSTALL, *["--no-deps"] * lowest, requirement)

    def start(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        command = [str(self._scripts / program), *arguments]
        return subprocess.Popen(
            command, cwd=self.work, env=self._environment, stdout=subprocess.PIPE
        )

    def run(self, program: str, *arguments: str) -> bytes:
        process = self.start(program, *arguments)
        output = process.communicate()[0]
        require(process.returncode == 0, f"{program} {' '.join(arguments)} failed")
        return output

    def package_files(self) -> dict[Path, int]:
        """With the time of each one's last change."""
        (site,) = {path.parent for path in self._venv.rglob("sg_tieta-*.dist-info")}
        files = (file for package in PACKAGES for file in (site / package).rglob("*"))
        return {file: file.stat().st_mtime_ns for file in files if file.is_file()}


def require(condition: object, complaint: str) -> None:
    if not condition:
        sys.exit(f"The installed product is broken: {complaint}.")


def use_help(installed: Installation) -> None:
    require(b"demo" in installed.run("tieta", "--help"), "--help does not list the demo")
    require(b"--setup" in installed.run("tieta", "run", "--help"), "run --help lists no flags")


def use_demo(installed: Installation) -> None:
    outcome = json.loads(installed.run("tieta", "demo", "--out", "demo", "--json"))
    d_inst = outcome["results"][0]["d_inst"]["value"]
    require(d_inst[0] > d_inst[-1] > 0, "the demo's D_inst does not fall")
    require((installed.work / "demo/sample/report.html").is_file(), "the demo left no report")


def use_export(installed: Installation) -> None:
    installed.run("tieta", "export", "optimised-20", "--target", "prospa3", "--out", "export")
    macros = [str(path) for path in (installed.work / "export").rglob("*.mac")]
    require(macros, "the export holds no macro")
    installed.run("tieta", "macro", "check", *macros)


def use_console(installed: Installation) -> None:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    flags = ["--emulate", "water", "--port", str(port), "--data", "data", "--no-browser"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline_s = time.monotonic() + CONSOLE_PATIENCE_S
    page = b""
    with installed.start("tieta", "console", *flags) as console:
        while not page and console.poll() is None and time.monotonic() < deadline_s:
            try:
                page = direct.open(f"http://127.0.0.1:{port}/", timeout=60).read()
            except OSError:
                time.sleep(0.5)
        console.terminate()
    require(b"SIMULATED" in page, "the console did not serve its page")


def check(folder: Path, requirement: str, lowest: bool) -> None:
    print(f"Installing {requirement}{' at the lowest versions' * lowest}", flush=True)
    installed = Installation(folder, requirement, lowest)
    before = installed.package_files()
    for use in (use_help, use_demo, use_export, use_console):
        use(installed)
    written = sorted({str(file) for file, _ in installed.package_files().items() ^ before.items()})
    require(not written, f"it wrote inside its own package: {', '.join(written)}")
    left = sorted(path.name for path in installed.work.iterdir())
    require(set(left) <= {"data", "demo", "export"}, f"it littered its working folder: {left}")
    print("The help, the demo, an export and the console work from it.", flush=True)


def main(kinds: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", name, str(ROOT)]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        (wheel,) = folder.glob("*.whl")
        sources = {"wheel": str(wheel), "git": f"git+{ROOT.as_uri()}", "lowest": str(wheel)}
        for kind in kinds or sources:
            check(folder / kind, sources[kind], lowest=kind == "lowest")


if __name__ == "__main__":
    main(sys.argv[1:])
