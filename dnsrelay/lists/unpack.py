"""Lists that come packed."""

import gzip
import zlib
from io import BytesIO

from dnsrelay import limits
from dnsrelay.errors import UserError


def unzipped(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=BytesIO(data)).read(limits.DOWNLOAD_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise UserError("its gzip data is damaged or cut off") from None
    if len(data) > limits.DOWNLOAD_BYTES:
        raise UserError(f"it unpacks to over {limits.DOWNLOAD_BYTES // limits.MB} MB")
    return data
