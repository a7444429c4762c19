"""Extracting the text of a file that may be compressed, or may not be text at all."""

import gzip
import zipfile
import zlib
from io import BytesIO
from pathlib import PurePosixPath

from dnsrelay import limits
from dnsrelay.errors import UserError
from dnsrelay.lists.compiling.text import is_binary

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\3\4", b"PK\5\6")
_OTHER_FORMATS = (b"\xfd7zXZ", b"BZh9", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!", b"%PDF-")
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile)
_MAX_LAYERS = 2  # a server may compress a compressed file again


def unpacked(data: bytes) -> bytes:
    """Return the text.

    Raises UserError for binary data, since random bytes could parse as rules.
    """
    for _ in range(_MAX_LAYERS):
        if data.startswith(_GZIP):
            data = _gunzip(data)
        elif data.startswith(_ZIP):
            data = _unzip(data)
    if data.startswith((_GZIP, *_ZIP, *_OTHER_FORMATS)) or is_binary(data):
        raise UserError("it is not text. Give a text file, plain or packed with gzip or zip")
    return data


def _gunzip(data: bytes) -> bytes:
    try:
        return _within_limit(gzip.GzipFile(fileobj=BytesIO(data)).read(limits.DOWNLOAD_BYTES + 1))
    except _DAMAGE:
        raise UserError("its gzip data is damaged or cut off") from None


def _unzip(data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            member = _the_list_in(archive)
            # With other compression methods, unpacking cannot be stopped at the size limit.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise NotImplementedError
            with archive.open(member) as file:
                return _within_limit(file.read(limits.DOWNLOAD_BYTES + 1))
    except _DAMAGE:
        raise UserError("its zip data is damaged or cut off") from None
    except RuntimeError:
        raise UserError("its zip data has a password or an unusual method. Unpack it") from None


def _the_list_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [f for f in archive.infolist() if not (f.is_dir() or f.filename.startswith("__MACOSX"))]
    hosts = [f for f in files if PurePosixPath(f.filename.lower()).name in ("hosts", "hosts.txt")]
    if len(hosts or files) != 1:
        raise UserError(f"its zip data holds {len(files)} files. Unpack the one that is the list")
    return (hosts or files)[0]


def _within_limit(data: bytes) -> bytes:
    if len(data) > limits.DOWNLOAD_BYTES:
        raise UserError(f"it unpacks to over {limits.DOWNLOAD_BYTES // limits.MB} MB")
    return data
