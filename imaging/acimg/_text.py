"""Reading text that people wrote, and wording text for them."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from acimg.errors import AcimgError

_MAX_BYTES = 16 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str, *, legacy: bool = False, most: int = _MAX_BYTES) -> str:
    """A text file in UTF-8 or UTF-16, with its line ends and odd spaces made plain.

    With ``legacy``, any other is read as Windows-1252, in which spreadsheets in the West save.
    """
    try:
        with path.open("rb") as file:
            data = file.read(most + 1) if most == _MAX_BYTES else file.read()
    except OSError as error:
        raise AcimgError(f"The {what} {path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > most:
        raise AcimgError(f"{path} is too large to be a {what}. Check the path.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        text = data.decode("cp1252", "replace")
        # Other alphabets, and UTF-8 mixed with it, come out as runs of odd letters.
        if (
            not legacy
            or encoding != "utf-8-sig"
            or re.search("[^\0-\x7f]{3}|[\xc2\xc3][^\0-\x7f]|\ufffd", text)
        ):
            raise AcimgError(
                f"Line {line} of the {what} {path} is not valid UTF-8 text. Save it as UTF-8."
            ) from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a\0")


def nearest(name: str, known: Iterable[str]) -> str:
    """The known name that is spelt most like this one."""
    return difflib.get_close_matches(name, known, 1, cutoff=0)[0]


def count(number: int, noun: str) -> str:
    """For instance "1 frame" or "6,000 frames"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
