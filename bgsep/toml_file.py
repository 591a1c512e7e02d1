"""Read a TOML file that a person typed: a config or a scene file."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

from bgsep.errors import ConfigError

MAX_BYTES = 1_000_000
MAX_DEPTH = 16
"""Of brackets within brackets, and of the parts of a dotted key."""

SCENE_KEYS = ("size", "zones", "lines", "ignore", "scale")
"""These tell a scene file from a config."""

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# A string that is never closed matches too, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|(?P<comment>#[^\n]*+)",
    re.DOTALL,
)
_DEPTH_STEPS = {"[": 1, "{": 1, "]": -1, "}": -1}
_LONGEST_QUOTE = 60


def read_toml(path: Path, kind: str, missing: str = "does not exist") -> dict[str, Any]:
    """Raises `ConfigError`, which calls the file a `kind`, and says `missing` of it if it is not there."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise ConfigError(f"The {kind} {path} {missing}.") from None
    except (OSError, ValueError) as error:
        raise ConfigError(f"Cannot read the {kind} {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is too large for a {kind}; the limit is {MAX_BYTES // 10**6} MB.")
    text = _decoded(data, path)
    # The parser recurses into brackets, and needs memory by the square of a dotted key's length.
    if _depth(text) > MAX_DEPTH:
        raise ConfigError(f"{path} is nested too deeply for a {kind}; the limit is {MAX_DEPTH} levels.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}{_advice(str(error), text)}.") from None
    except ValueError:
        raise ConfigError(f"{path} holds a number that is too long to read.") from None


def _decoded(data: bytes, path: Path) -> str:
    encoding = next((name for marks, name in _MARKED_ENCODINGS.items() if data.startswith(marks)), None)
    text = data.decode(encoding or "utf-8-sig", "replace")
    # Text pasted from a web page may hold no-break spaces, which look right but are not valid TOML.
    text = "\n".join(text.replace("\N{NO-BREAK SPACE}", " ").splitlines())
    # Which Windows code page a file is in cannot be told, so its letters may stand only in comments.
    uncommented = _STRING_OR_COMMENT.sub(lambda match: "" if match["comment"] else match[0], text)
    if "\0" in text or "\N{REPLACEMENT CHARACTER}" in uncommented:
        raise ConfigError(f"{path} is not UTF-8 text; save it as UTF-8.")
    return text


def _depth(text: str) -> int:
    bare = _STRING_OR_COMMENT.sub("", text)
    brackets = accumulate(_DEPTH_STEPS[mark] for mark in re.findall(r"[][{}]", bare))
    parts = (stretch.count(".") + 1 for stretch in re.split(r"[][{}=,\n]", bare))
    return max(*brackets, *parts, 0)


def _advice(message: str, text: str) -> str:
    """What to do about the slips that are most often made, of which the parser gives only the place."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    bare = _STRING_OR_COMMENT.sub("", line)
    key, equals, value = (part.strip() for part in bare.partition("="))
    if bare.startswith("```"):
        return "; remove the lines of ``` that were pasted with it"
    if re.search("[“”‘’„]", bare):
        return '; use straight quotes, like "this"'
    if message.startswith(("Cannot overwrite", "Cannot declare")):
        return "; give each name only once"
    if equals and re.search(r"[^\w.-]", key, re.ASCII):
        return '; put a name in quotes if it has spaces, signs or letters beyond A to Z, like "front door"'
    if "(" in value:
        return "; write points in square brackets, like [[10, 20], [110, 220]]"
    if re.fullmatch(r"[^\W\d]+", value) and value.lower() not in ("true", "false"):
        return f'; put text in quotes, like "{shortened(value)}"'
    return ""


def did_you_mean(key: str, allowed: Iterable[str]) -> str:
    """A hint to follow an unknown key, or nothing."""
    close = difflib.get_close_matches(key.lower()[:_LONGEST_QUOTE], list(allowed), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def shortened(text: str) -> str:
    """Text from a file, made fit for a message of one line."""
    shown = text[:_LONGEST_QUOTE]
    return (shown if shown.isprintable() else ascii(shown)[1:-1]) + "..." * (shown != text)


def quoted(value: object) -> str:
    """A value from a file, for a message."""
    try:
        return shortened(repr(value))
    except ValueError:  # Python prints no whole number of thousands of digits.
        return "so long a number"
