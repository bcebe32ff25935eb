"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, legacy_encoding: str | None = None) -> str:
    """The file's text with plain newlines. `legacy_encoding` is tried if it is not Unicode."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise WgrseError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if raw.startswith(b"\x89HDF"):
        raise WgrseError(f"{path} is HDF5, not text; `wgrse show --case` prints a result's case")
    if len(raw) > limits.FILE_BYTES:
        raise WgrseError(f"{path} is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        if legacy_encoding is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise WgrseError(
                f"{path}, line {line}: byte {raw[error.start]:#x} is not UTF-8 text; "
                "save the file with the UTF-8 encoding"
            ) from None
        text = raw.decode(legacy_encoding, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else "utf-8"
