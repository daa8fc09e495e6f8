"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from sequences.errors import InputError

MEGABYTE = 1_000_000


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The whole of a regular file, refused unread when it is past the limit."""
    try:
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
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}.",
            "Close it in other programs and check its permissions.",
        ) from error


def decode_text(raw: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, with every line ending turned into LF."""
    try:
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            text = raw.decode("utf-16")
        else:
            text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{source} is not a text file.", "Check that it is the file you meant.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit_bytes: int) -> str:
    return decode_text(read_bytes(path, limit_bytes), str(path))
