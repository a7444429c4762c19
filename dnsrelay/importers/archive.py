"""Reading the files of a tar.gz or zip archive into memory, with limits on their size."""

import gzip
import io
import posixpath
import tarfile
import zipfile
import zlib

from dnsrelay import limits
from dnsrelay.errors import UserError

GZIP, ZIP = b"\x1f\x8b", b"PK"
_MAX_MEMBERS = 10_000
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, tarfile.TarError, zipfile.error)


def read_archive(data: bytes) -> dict[str, bytes]:
    """Return the regular files by name. The names are never used as paths on this machine."""
    try:
        members = _tar_members(data) if data.startswith(GZIP) else _zip_members(data)
    except _DAMAGE:
        raise UserError("the archive is damaged or cut off. Export it again.") from None
    return {posixpath.normpath(name).lstrip("/"): content for name, content in members.items()}


def _check_size(count: int, size: int) -> None:
    if count > _MAX_MEMBERS or size > limits.DOWNLOAD_BYTES:
        raise UserError(
            f"it unpacks to over {limits.DOWNLOAD_BYTES // limits.MB} MB or {_MAX_MEMBERS:,} "
            "files, which is too much for an export of settings."
        )


def _tar_members(data: bytes) -> dict[str, bytes]:
    unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.DOWNLOAD_BYTES + 1)
    _check_size(0, len(unpacked))
    members = {}
    with tarfile.open(fileobj=io.BytesIO(unpacked), mode="r:") as archive:
        for count, member in enumerate(archive):
            _check_size(count, 0)
            if member.isfile() and not member.issparse() and (file := archive.extractfile(member)):
                members[member.name] = file.read()
    return members


def _zip_members(data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [member for member in archive.infolist() if not member.is_dir()]
        _check_size(len(files), sum(member.file_size for member in files))
        # With other compression methods, unpacking cannot be stopped at the declared size.
        if any(
            one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in files
        ):
            raise ValueError
        return {one.filename: archive.open(one).read(one.file_size + 1) for one in files}
