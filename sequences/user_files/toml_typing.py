"""TOML as people type it, rewritten as strict TOML with the same line numbers.

Only forms with one possible meaning are rewritten. The others get a message.
"""

import json
import re
import tomllib

from sequences.errors import InputError

_END = r"(?=[ \t\u00a0]*+(?:\#|$))"
_TOKEN = re.compile(
    rf"""
      (?P<kept> \"\"\"(?:\\.|[^\\])*?(?:\"{{3,5}}|\\?\Z) | '''.*?(?:'{{3,5}}|\Z) | '[^'\n]*+'? )
    | (?P<comment> \#[^\n]*+ )
    | (?<![\w-])(?P<key>[\w-]++) [ \t\u00a0]*+ = [ \t\u00a0]*+ (?:
          (?P<folder> "[^"\n]*\\" ) {_END}
        | (?P<string> "(?!"")(?>(?:[^"\\\n]++|\\[^\n])*)" )
        | (?P<curly> [“”„‘’][^\n]*? ) [“”‘’"] {_END}
        | (?P<array> \[(?>(?:\#[^\n]*+|[^][="'\#]++)*)\] )
        | (?P<bare> [\w.+−–\\/~][^\n\#="'{{}}[\]]*+ ) {_END}
      )?
    | (?P<other_string> "(?>(?:[^"\\\n]++|\\[^\n])*)(?P<closed>")? )
    | (?P<typography> [\u00a0\u202f\u200b\ufeff−–] )
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)
_PLAIN = str.maketrans(dict.fromkeys("\u00a0\u202f\u200b\ufeff", " ") | dict.fromkeys("−–", "-"))
_PATH_KEY = re.compile(r"folder|path|file|dir|port$|calibration", re.IGNORECASE)
_DRIVE = re.compile(r'(?<![\w\\])[A-Za-z]:\\(?![\\"])')
_LOOSE_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_LONGEST_NUMBER = 40


class _AmbiguousError(Exception):
    """Its arguments are a cause and a remedy."""


def _is_value(text: str) -> bool:
    try:
        tomllib.loads(f"value = {text}")
    except ValueError:
        return False
    return True


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _string(key: str, typed: str) -> str:
    """In a Windows path a single backslash is itself, even before n or t."""
    if "\\" not in typed:
        return typed
    if not _is_value(typed) or _DRIVE.search(typed):
        return _quoted(typed[1:-1])
    meant: str = tomllib.loads(f"value = {typed}")["value"]
    has_escaped_letter = re.search(r"[\0-\x1f]", meant)
    is_path = _PATH_KEY.search(key) or typed.startswith(('"\\\\', '".\\', '"..\\'))
    return _quoted(typed[1:-1]) if is_path and has_escaped_letter else typed


def _array(typed: str) -> str:
    """`[49,5, 63]` is legal TOML for three numbers, but was probably meant as two."""
    typed = re.sub(r"#.*", "", typed).translate(_PLAIN)
    groups = re.split(r",\s|;", typed[1:-1].strip().rstrip(","))
    commas = [group.count(",") for group in groups]
    if len(groups) > 1 and max(commas) == 1 and "." not in typed:
        raise _AmbiguousError(
            f"{groups[commas.index(1)].strip()[:40]} may be two numbers, or one with a "
            "decimal comma.",
            "Write decimals with a point, and a space after each comma between numbers.",
        )
    return typed


def _bare(typed: str) -> str:
    typed = typed.strip()
    plain = typed.translate(_PLAIN)
    if plain.lower() in ("true", "false"):
        return plain.lower()
    if _MAYBE_THOUSANDS.fullmatch(plain):
        raise _AmbiguousError(
            f"{plain} could be {plain.replace(',', '.')} or {plain.replace(',', '')}.",
            "Write the one that is meant.",
        )
    if len(plain) <= _LONGEST_NUMBER and _LOOSE_NUMBER.fullmatch(plain):
        return plain if _is_value(plain) else repr(float(plain.replace(",", ".")))
    is_word = re.match(r"[^\W\d_]|[\\/~]|\.+[\\/]", typed) and plain not in ("inf", "nan")
    return _quoted(typed) if is_word else plain


def _rewrite(token: re.Match[str]) -> str:
    if token["comment"]:
        return ""
    if token["typography"]:
        return token[0].translate(_PLAIN)
    if not token["key"]:
        return _string("", token[0]) if token["closed"] else token[0]
    key = token["key"].replace("µ", "u").replace("μ", "u")
    value = ""
    if typed := token["folder"] or token["string"]:
        value = _string(key, typed)
    elif token["curly"]:
        value = _quoted(token["curly"][1:])
    elif token["array"]:
        value = _array(token["array"])
    elif token["bare"]:
        value = _bare(token["bare"])
    return f"{key} = {value}"


def strict_toml(text: str, source: str) -> str:
    """Without comments. What cannot be mended is left for the TOML parser to refuse."""

    def rewrite(token: re.Match[str]) -> str:
        try:
            return _rewrite(token)
        except _AmbiguousError as error:
            cause, remedy = error.args
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{source}, line {line}: {token['key']}: {cause}", remedy) from None

    return _TOKEN.sub(rewrite, text)


def without_strings(text: str) -> str:
    """Strict TOML with each string turned into a letter, so that its structure can be measured."""

    def blank(token: re.Match[str]) -> str:
        if token["kept"] or token["other_string"]:
            return "s"
        return "s = s" if token["string"] else token[0]

    return _TOKEN.sub(blank, text)
