"""The one place where a user's file becomes text."""

import codecs
import json
import re
import unicodedata
from pathlib import Path

from sequences.errors import InputError

MEGABYTE = 1_000_000
UNKNOWN_CHARACTER = "\ufffd"

_SAVE_AS_TEXT = "Save it as plain text; in a spreadsheet, as CSV."
_OTHER_FORMATS = {
    b"PK\x03\x04": ("a workbook, document or zip archive", _SAVE_AS_TEXT),
    b"\xd0\xcf\x11\xe0": ("an Excel or Word file", _SAVE_AS_TEXT),
    b"{\\rtf": ("a rich-text document", _SAVE_AS_TEXT),
    b"MATLAB 5.0 MAT": ("a MATLAB file", "Save the table with writetable or writematrix."),
    b"SORPATAD": ("a Prospa array", "Check that it is the file you meant."),
}
_WINDOWS_1252 = "sg-tieta-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """The error handler by which bytes that are not UTF-8 are read as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return UNKNOWN_CHARACTER, error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_1252, _as_windows_1252)


def read_bytes(path: Path, limit_bytes: int, count: int = -1) -> bytes:
    """A regular file, or its first `count` bytes, refused unread when it is past the limit."""
    with InputError.if_system_fails(
        f"{path} cannot be read", "Close it in other programs and check its permissions."
    ):
        if not path.exists():
            raise InputError(f"{path} does not exist.", "Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file.", "Give the path of a file.")
        size_bytes = path.stat().st_size
        if size_bytes > limit_bytes:
            raise InputError(
                f"{path} holds {size_bytes / MEGABYTE:.1f} MB; "
                f"the limit for such a file is {limit_bytes / MEGABYTE:g} MB.",
                "Check that it is the file you meant.",
            )
        with path.open("rb") as file:
            return file.read(count)


def decode_text(raw: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending turned into LF.

    A byte that means nothing in these becomes `UNKNOWN_CHARACTER`.
    """
    for signature, (kind, remedy) in _OTHER_FORMATS.items():
        if raw.startswith(signature):
            raise InputError(f"{source} is {kind}, not a text file.", remedy)
    text = raw.decode(json.detect_encoding(raw), _WINDOWS_1252)
    if b"\0" in raw and re.search(r"[\0-\x08]", text):
        raise InputError(f"{source} is not a text file.", "Check that it is the file you meant.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if text.lstrip().startswith("```"):  # pasted with its code fence; line numbers are kept
        text = re.sub(r"(?m)^```.*$", "", text)
    return unicodedata.normalize("NFC", text)


def read_text(path: Path, limit_bytes: int) -> str:
    return decode_text(read_bytes(path, limit_bytes), str(path))
