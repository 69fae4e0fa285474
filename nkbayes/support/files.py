"""Users' files as bytes, text, mappings and numbers. Whatever is wrong with one becomes an `InputError`."""

import codecs
import json
import math
import numbers
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from nkbayes.support.errors import InputError

FilePath = str | os.PathLike[str]

MAX_BYTES = 50_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_JSON_STRING_OR_BRACE = re.compile(r'(?P<string>"(?:[^"\\]|\\.)*")(?P<colon>\s*:)?|[{}]')


def read_bytes(path: FilePath) -> bytes:
    """The file's content, if it is within the size limit."""
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder, not a file.")
        with file.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    return content


def read_text(path: FilePath) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    return decode(read_bytes(path), str(path))


def decode(content: bytes, source: str) -> str:
    """As `read_text`, for content that is already read. `source` names it in messages."""
    for encoding in _possible_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{source} is not a text file, or its encoding is unknown. Save it as UTF-8.")


def _possible_encodings(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    # UTF-16 without a mark shows in the zero byte beside each Latin letter or digit.
    if content[1::2].count(0) > len(content) / 4:
        return ["utf-16-le"]
    if content[::2].count(0) > len(content) / 4:
        return ["utf-16-be"]
    # Other code pages use the five bytes that Windows-1252 lacks. They garble a title, but never a number.
    return ["utf-8", "cp1252", "latin-1"]


def read_mapping(path: FilePath) -> dict[str, Any]:
    """The names and values of a JSON or TOML file. The suffix tells which, or else the first character."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    if not text.strip():
        raise InputError(f"{path} is empty.")
    suffix = Path(path).suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return _parse_json(text, path) if is_json else _parse_toml(text, path)
    except InputError:
        raise
    except (RecursionError, ValueError):  # Python's own limits on depth and on the digits of an integer
        raise InputError(f"{path} is nested too deeply, or holds a number that is too long.") from None


def _parse_json(text: str, path: FilePath) -> dict[str, Any]:
    try:
        mapping = json.loads(text)
    except json.JSONDecodeError as error:
        # Python before 3.13 blames the bracket after a trailing comma, without saying why.
        before, after = text[: error.pos].rstrip(), text[error.pos :]
        if before.endswith(",") and after.startswith(("}", "]")):
            line, cause = before.count("\n") + 1, "Illegal trailing comma"
        else:
            line, cause = error.lineno, error.msg
        raise _syntax_error(path, text, line, f"not valid JSON ({cause})") from None
    if not isinstance(mapping, dict):
        raise InputError(f'{path} must hold names and values in braces, like {{"name": 0.5}}.')
    _refuse_repeated_json_keys(text, path)
    return mapping


def _refuse_repeated_json_keys(text: str, path: FilePath) -> None:
    """`json` keeps the last of two equal keys, and its hooks are not told the line."""
    open_objects: list[set[str]] = []
    for token in _JSON_STRING_OR_BRACE.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token["colon"]:
            key = json.loads(token["string"])
            if key in open_objects[-1]:
                line = text.count("\n", 0, token.start()) + 1
                raise InputError(f"{path}, line {line}: duplicate key {key!r}.")
            open_objects[-1].add(key)


def _parse_toml(text: str, path: FilePath) -> dict[str, Any]:
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", position)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        is_duplicate = re.search("overwrite|twice|Duplicate", cause)
        problem = "duplicate key" if is_duplicate else f"not valid TOML ({cause})"
        raise _syntax_error(path, text, line, problem) from None


def _syntax_error(path: FilePath, text: str, line: int, problem: str) -> InputError:
    content = "".join(text.split("\n")[line - 1 : line]).strip()
    excerpt = f" in {content[:80]!r}" if content else ""
    return InputError(f"{path}, line {line}: {problem}{excerpt}.")


def as_number(value: object, where: str) -> float:
    """A number, or a number in quotes, as a float. Infinity passes, since a bound may be infinite."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if _NUMBER.fullmatch(text):
            return float(text)
        if _NUMBER.fullmatch(text.replace(",", ".")):
            raise InputError(f"{where} must be a number, not {value!r}. Write it with a decimal point.")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if not math.isnan(value):
                return float(value)
        except OverflowError:
            raise InputError(f"{where} is too large.") from None
    raise InputError(f"{where} must be a number, not {value!r:.80}.")


def read_parameters(path: FilePath) -> dict[str, float]:
    """The finite values of a flat JSON or TOML file, by name."""
    parameters = {}
    for name, value in read_mapping(path).items():
        where = f"{path}: {name!r}"
        if isinstance(value, dict):
            raise InputError(f"{where} is a section, but a parameter file is flat: one number for each name.")
        parameters[name] = as_number(value, where)
        if math.isinf(parameters[name]):
            raise InputError(f"{where} must be finite.")
    return parameters
