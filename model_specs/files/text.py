"""Reading the text files that users write, in whichever encoding they were saved."""

import codecs
import hashlib
import re
from contextlib import suppress
from pathlib import Path

from model_specs.errors import InputError

MAX_FILE_BYTES = 1_000_000
# UTF-32 first: its little-endian mark starts with that of UTF-16.
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN,
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950"),
    *("cp437", "cp850", "cp852", "cp866", "mac_roman"),  # Excel's CSV for MS-DOS and Macintosh
)
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def readings(path: Path) -> dict[str, str]:
    """What the file may say, by encoding, with plain line ends.

    Unicode has one reading. A file does not tell which code page it is in, so there are several
    then, and the first is "utf-8" with `UNREADABLE` for each byte that is in doubt.
    """
    data = _bytes(path)
    encoding = _unicode_encoding(data)
    try:
        texts = {encoding: data.decode(encoding)}
    except UnicodeDecodeError:
        texts = {encoding: data.decode(encoding, errors="replace")}
        for page in CODE_PAGES if encoding == "utf-8" else ():
            with suppress(UnicodeDecodeError):
                texts[page] = data.removeprefix(codecs.BOM_UTF8).decode(page)
    if "\0" in texts[encoding]:
        line = line_of("\0", texts[encoding])
        raise InputError(f"{path}: line {line} is not text. Save the file as plain text in UTF-8.")
    return {name: re.sub("\r\n?", "\n", text.replace("\ufeff", "")) for name, text in texts.items()}


def line_of(part: str, text: str) -> int:
    return text.partition(part)[0].count("\n") + 1


def digest_of(path: str | Path) -> str | None:
    """None if there is no such file."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else None
    except OSError:
        return None


def _bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if data.startswith(WORKBOOK_MARKS):
        raise InputError(f"{path}: is a workbook or an archive. Save it as text, such as CSV.")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    return data


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in MARKED_ENCODINGS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each digit and Latin letter.
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"
