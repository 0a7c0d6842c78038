"""Model files and cluster profiles, which are TOML."""

import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from model_specs.errors import InputError, InputNotice
from model_specs.files.text import UNREADABLE, WESTERN, line_of, readings

# What word processors and web pages put for a space, a quote or a minus.
LOOK_ALIKES = "[\u00a0\u2009\u200b\u202f\u3000\u2018\u2019\u201c\u201d\u201e\u2013\u2212]"
WESTERN_SIGNS = "[À-ÿŠŒŽšœžŸ€£°\u00a0\u2013\u2014\u2019]"  # those that a name is likely to have


def read_toml(path: Path) -> dict[str, Any]:
    """A code page does not matter in comments. In values, only the Western one is recognized."""
    texts = readings(path)
    text = next(iter(texts.values()))
    tables = _parse(path, text)
    doubtful = [string for string in _strings(tables) if UNREADABLE in string]
    if len(texts) == 1 or not doubtful:
        return tables
    if WESTERN in texts:
        tables = _parse(path, texts[WESTERN])
        accented = [string for string in _strings(tables) if not string.isascii()]
        if all(map(_looks_western, accented)):
            warnings.warn(
                f"{path}: not UTF-8, so it was read as Windows-1252, with {accented!r:.200}. "
                "If that is not what it says, save it as UTF-8.",
                InputNotice,
                stacklevel=2,
            )
            return tables
    line = line_of(UNREADABLE, re.sub(r"(?m)(^|\s)#.*", r"\1", text))
    raise InputError(
        f"{path}: line {line} is not UTF-8, and the file does not tell which code page "
        f"{doubtful[0]!r:.40} is in. Save the file as UTF-8."
    )


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        advice = _advice(text.split("\n")[int(place[1]) - 1]) if place else ""
        raise InputError(f"{path}: not valid TOML: {error}.{advice}") from None


def _advice(line: str) -> str:
    shown = f" The line is {line.strip()!r:.100}."
    code = line.partition("#")[0]
    if odd := re.search(LOOK_ALIKES, code):
        return f"{shown} Type a plain character for its {unicodedata.name(odd[0]).lower()}."
    if UNREADABLE in code:
        return f"{shown} Save the file as UTF-8."
    if "\\" in code:
        return f"{shown} Write a path with / for \\."
    if re.search(r"=\s*-?\d+,\d", code):
        return f"{shown} Write a decimal point, as in 0.9."
    return shown


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item)


def _looks_western(string: str) -> bool:
    """Other scripts come out as runs of accented letters, or strewn with signs."""
    runs = re.findall("[^\0-\x7f]+", string)
    has_letter = re.search("[A-Za-z]", string) is not None
    return has_letter and all(re.fullmatch(f"{WESTERN_SIGNS}{{1,2}}", run) for run in runs)
