"""Reading XML headers, and the numbers in any header."""

from pathlib import Path
from xml.etree import ElementTree

from acimg.base.errors import AcimgError
from acimg.formats.movies.recording import MAX_HEADER_BYTES, positive


def whole(value: object, default: int = 1) -> int:
    """A header's count, or ``default`` if it is not a plausible one."""
    number = positive(value)
    return int(number) if number and 1 <= number < 2**31 else default


def damaged_header(path: Path, detail: str) -> AcimgError:
    return AcimgError(
        f"The header {path} is damaged or incomplete: {detail}. Copy it again from the microscope."
    )


def check_header_size(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_HEADER_BYTES:
        raise AcimgError(
            f"{path} has {size / 2**20:,.0f} MiB, and acimg reads headers of up to "
            f"{MAX_HEADER_BYTES // 2**20} MiB. Check that it is the microscope's header."
        )


def parse_xml(text: str | bytes, path: Path) -> ElementTree.Element:
    """Return the root element of an XML header.

    Entities are refused, since no microscope defines any and they could expand without limit.
    """
    if "<!ENTITY" in text if isinstance(text, str) else b"<!ENTITY" in text.replace(b"\0", b""):
        raise damaged_header(path, "it defines XML entities")
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise damaged_header(path, f"it is not valid XML ({error})") from None


def read_xml(path: Path) -> ElementTree.Element:
    check_header_size(path)
    return parse_xml(path.read_bytes(), path)


def xml_starts_with(path: Path, tag: str) -> bool:
    with path.open("rb") as file:
        return f"<{tag}".encode() in file.read(1024).replace(b"\0", b"")
