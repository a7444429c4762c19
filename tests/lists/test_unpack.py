import bz2
import gzip
import io
import lzma
import random
import tarfile
import zipfile

import pytest

from dnsrelay import limits
from dnsrelay.errors import UserError
from dnsrelay.lists.sources.unpack import unpacked
from support.machine import wait_for

TEXT = b"".join(b"0.0.0.0 ads%d.example.org\n" % number for number in range(300))


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return archive.getvalue()


def tarred(content):
    archive, member = io.BytesIO(), tarfile.TarInfo("hosts")
    member.size = len(content)
    with tarfile.open(fileobj=archive, mode="w") as file:
        file.addfile(member, io.BytesIO(content))
    return archive.getvalue()


@pytest.mark.parametrize(
    "packed",
    [
        gzip.compress(TEXT),
        zipped(list=TEXT),
        zipped(readme=b"a.org", HOSTS=TEXT),
        gzip.compress(zipped(a=TEXT)),
    ],
    ids=["gzip", "zip", "zip with a readme", "twice"],
)
def test_packed(packed, monkeypatch):
    assert unpacked(packed) == TEXT
    monkeypatch.setattr(limits, "DOWNLOAD_BYTES", 5000)
    with pytest.raises(UserError, match="unpacks to over"):
        unpacked(packed)


REFUSED = {
    "bzip2": bz2.compress(TEXT, 1),
    "xz": lzma.compress(TEXT),
    "tar": gzip.compress(tarred(TEXT)),
    "noise": random.Random(1).randbytes(300),
    "text, then noise": TEXT + random.Random(1).randbytes(9000),
    "zeros": bytes(500),
    "a cut zip": zipped(a=TEXT)[:-30],
    "two lists": zipped(a=TEXT, b=TEXT),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_refused(kind):
    with pytest.raises(UserError, match="not text|zip data"):
        unpacked(REFUSED[kind])


@pytest.mark.parametrize("codec", ["utf-16", "utf-16-be", "utf-32", "gbk"])
def test_text_in_any_encoding_passes(codec):
    content = ("# 注释\n" + TEXT.decode()).encode(codec)
    assert unpacked(content) == content


def test_a_binary_file_replaces_no_good_rules(relays, write):
    relay = relays("--blacklist", write("list.gz", gzip.compress(TEXT)))
    write("list.gz", REFUSED["xz"] + b"\norg\n")
    wait_for(lambda: "not text" in relay.api("status")["lists"][0]["problem"])
    assert relay.blocks("ads7.example.org") and not relay.blocks("www.example.org")
