"""The one place where a user's file becomes text."""

import codecs
import locale
import re
import unicodedata
from contextlib import suppress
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
# Keyed by the stand-ins that "surrogateescape" gives to bytes that are not UTF-8.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]")
# Western text has its accents one or two at a time, and no use for these bytes of Shift JIS.
_NOT_WESTERN = re.compile(
    r"[\udc80-\udcff][^\0-\x7f]{3}|[^\0-\x7f]{3}[\udc80-\udcff]"
    r"|[\udc81\udc83\udc8d\udc8f\udc90\udc9d]"
)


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


def _wide_encoding(raw: bytes) -> str | None:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"(?:[\t\n\r -~]\0){4}", raw):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[\t\n\r -~]){4}", raw) else None


def _decode_legacy(raw: bytes) -> str:
    """Bytes that are not UTF-8 are Windows-1252, unless they look like another script."""
    text = raw.decode("utf-8-sig", errors="surrogateescape")
    if not _NOT_WESTERN.search(text):
        return text.translate(_WINDOWS_1252)
    own_code_page = locale.getencoding()  # on Windows, the one that Prospa and Notepad use
    if own_code_page.startswith("cp") and own_code_page != "cp1252":
        with suppress(UnicodeDecodeError):
            return raw.decode(own_code_page)
    return "\n".join(
        re.sub(r"[^\0-\x7f]", UNKNOWN_CHARACTER, line) if _NOT_UTF8.search(line) else line
        for line in text.split("\n")
    )


def _decode(raw: bytes) -> str:
    if encoding := _wide_encoding(raw):
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return _decode_legacy(raw)


def decode_text(raw: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, with every line ending turned into LF.

    Letters of a code page that cannot be told become `UNKNOWN_CHARACTER`, never other letters.
    """
    for signature, (kind, remedy) in _OTHER_FORMATS.items():
        if raw.startswith(signature):
            raise InputError(f"{source} is {kind}, not a text file.", remedy)
    if (b"\0" in raw and not _wide_encoding(raw)) or "\0" in (text := _decode(raw)):
        raise InputError(f"{source} is not a text file.", "Check that it is the file you meant.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if text.lstrip().startswith("```"):  # pasted with its code fence; line numbers are kept
        text = re.sub(r"(?m)^```.*$", "", text)
    return unicodedata.normalize("NFC", text)


def read_text(path: Path, limit_bytes: int) -> str:
    return decode_text(read_bytes(path, limit_bytes), str(path))
