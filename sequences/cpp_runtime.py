"""Microsoft's C++ runtime, which Numba needs on Windows and Python does not bring."""

import sys

from sequences.errors import DeviceError

LIBRARY = "msvcp140.dll"
CARRIER = "msvc-runtime"  # a package that holds it, for users who may not install programs


def load_cpp_runtime() -> str:
    """Load it for Numba to find, and say where it came from. Raises `DeviceError` without it."""
    if sys.platform != "win32":
        return "Only Windows needs it."
    if _loads(LIBRARY):
        return f"{LIBRARY} is on this PC."
    # Windows does not look where pip puts it, but it uses a library that is already loaded.
    for path in _carried_copies():
        if _loads(path):
            return f"{LIBRARY} comes from the package {CARRIER}: {path}"
    raise DeviceError(
        f"This PC lacks Microsoft's C++ runtime ({LIBRARY}), which sg-tieta needs for its "
        "emulator and to check or design a sequence.",
        'Install the "Microsoft Visual C++ Redistributable" (x64) from Microsoft. Without an '
        f'administrator\'s rights, run instead: "{sys.executable}" -m pip install {CARRIER}',
    )


def _loads(library: str) -> bool:
    import ctypes

    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _carried_copies() -> list[str]:
    from importlib import metadata

    try:
        files = metadata.files(CARRIER) or []
    except metadata.PackageNotFoundError:
        return []
    return [str(file.locate()) for file in files if file.name.lower() == LIBRARY]
