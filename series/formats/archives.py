"""Downloads that come packed with gzip or zip."""

import gzip
import io
import zipfile
import zlib

from windbid.errors import Fault, InputError
from windbid.series.formats.text import check_size

_CHUNK_BYTES = 1 << 22


def unpacked(data: bytes, name: str) -> bytes:
    """The one file in an archive. Anything else, a workbook too, comes back as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _gunzipped(data, name)
        elif data.startswith(b"PK\x03\x04"):
            data = _unzipped(data, name)
        if data.startswith(b"PK\x03\x04"):
            # A workbook is an archive too, and may have come inside another.
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_members(archive, name)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(Fault(name, f"cannot be unpacked ({error}). Download it again")) from None
    return data


def _gunzipped(data: bytes, name: str) -> bytes:
    # gzip does not record a size that can be trusted, so it is measured before anything is kept.
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while stream.read(_CHUNK_BYTES):
            check_size(stream.tell(), f"{name} (unpacked)", is_whole=False)
    return gzip.decompress(data)


def _check_members(archive: zipfile.ZipFile, name: str) -> None:
    check_size(sum(member.file_size for member in archive.infolist()), f"{name} (unpacked)")


def _unzipped(data: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_members(archive, name)
        names = [one for one in archive.namelist() if not one.endswith("/") and "__MACOSX" not in one]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return data
        if len(names) != 1:
            message = f"is a zip archive of {len(names)} files. Unpack it, and name them with a glob"
            raise InputError(Fault(name, message))
        with archive.open(names[0]) as member:
            return member.read(archive.getinfo(names[0]).file_size)
