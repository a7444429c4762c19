"""Fuzz one parser for a while: python fuzz/run.py CHECK [SECONDS] [CORPUS ...]

It needs `pip install atheris`. An input that fails is written to the working folder.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["dnsrelay"]):
    from checks import CHECKS, SEEDS


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in CHECKS:
        sys.exit(f"{__doc__}\nCHECK is one of: {', '.join(CHECKS)}")
    name, seconds = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else "60"
    corpus = Path(tempfile.mkdtemp(prefix="dnsrelay-fuzz-"))
    (corpus / "seed").write_bytes(SEEDS[name])
    options = [f"-max_total_time={seconds}", "-max_len=700", "-timeout=5"]
    atheris.Setup([sys.argv[0], *options, str(corpus), *sys.argv[3:]], CHECKS[name])
    atheris.Fuzz()


if __name__ == "__main__":
    main()
