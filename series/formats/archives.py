"""Downloads that come packed with gzip or zip."""

import gzip
import io
import re
import zipfile
import zlib

from windbid.errors import Fault, InputError
from windbid.series.formats.text import check_size

MAX_MEMBERS = 2000
_CHUNK_BYTES = 1 << 22
_NOT_DATA = re.compile(r"(^|/)(readme|licen[cs]e|\.)[^/]*$|\.(pdf|png|jpg|xsd)$", re.IGNORECASE)


def unpacked(data: bytes, name: str) -> dict[str, bytes]:
    """The files in an archive, by name. Anything else, a workbook too, is the one file, without a name."""
    try:
        files = {"": data}
        if data.startswith(b"\x1f\x8b"):
            files = {"": _gunzipped(data, name)}
        elif data.startswith(b"PK\x03\x04"):
            files = _unzipped(data, name)
        # A workbook is an archive too, and may have come inside another.
        check_size(sum(map(_unpacked_size, files.values())), f"{name} (unpacked)")
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(Fault(name, f"cannot be unpacked ({error}). Download it again")) from None
    return files


def _gunzipped(data: bytes, name: str) -> bytes:
    # gzip does not record a size that can be trusted, so it is measured before anything is kept.
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while stream.read(_CHUNK_BYTES):
            check_size(stream.tell(), f"{name} (unpacked)", is_whole=False)
    return gzip.decompress(data)


def _unpacked_size(data: bytes) -> int:
    if not data.startswith(b"PK\x03\x04"):
        return len(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return sum(member.file_size for member in archive.infolist())


def _unzipped(data: bytes, name: str) -> dict[str, bytes]:
    check_size(_unpacked_size(data), f"{name} (unpacked)")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [one for one in archive.namelist() if not one.endswith("/") and "__MACOSX" not in one]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return {"": data}
        names = [one for one in names if not _NOT_DATA.search(one)] or names
        if not 1 <= len(set(names)) == len(names) <= MAX_MEMBERS:
            message = (
                f"is a zip archive of {len(names):,} files, where 1 to {MAX_MEMBERS:,} with names of their "
                "own can be read. Unpack it, and name them with a glob"
            )
            raise InputError(Fault(name, message))
        files = {}
        for one in sorted(names):
            with archive.open(one) as member:
                files[one] = member.read(archive.getinfo(one).file_size)
        return files
