import itertools
import os

import pytest
import trustme
from hypothesis import HealthCheck, is_hypothesis_test, settings

from support.signed import SignedWorld

if os.environ.get("DNSRELAY_PORTABLE"):
    from twisted.internet import default, selectreactor

    default.install = selectreactor.install  # which pytest-twisted calls

from twisted.logger import formatEvent, globalLogPublisher

from support.bench import Bench
from support.peers import ScriptedServer, unbound
from support.process import RelayProcess
from support.redis import Redis

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A proxy of the machine's would take the tests' downloads off loopback.
for variable in ("https_proxy", "HTTPS_PROXY", "no_proxy", "NO_PROXY"):
    os.environ.pop(variable, None)


def pytest_generate_tests(metafunc):
    """UDP always serves queries in a batch and TCP never does, so test the stages both ways."""
    is_about_stages = metafunc.definition.path.parent.name in ("resolvers", "dnssec")
    has_bench = {"Bench", "ValidatingBench"} & vars(metafunc.module).keys()
    # pytest-twisted cannot run a Hypothesis test twice.
    runs_once = "relays" in metafunc.fixturenames or is_hypothesis_test(metafunc.function)
    if is_about_stages and has_bench and not runs_once:
        metafunc.parametrize("batch_mode", ["alone", "batched"], indirect=True)


@pytest.fixture(autouse=True)
def batch_mode(request):
    Bench.in_batch = getattr(request, "param", "alone") == "batched"


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def logged():
    lines = []

    def observe(event):
        lines.append(formatEvent(event))

    globalLogPublisher.addObserver(observe)
    yield lines
    globalLogPublisher.removeObserver(observe)


@pytest.fixture
def servers():
    made = []

    def make(tls=None):
        made.append(ScriptedServer(tls))
        return made[-1]

    yield make
    for server in made:
        server.close()


@pytest.fixture
def upstream(servers):
    return servers()


@pytest.fixture
def redis():
    return Redis()


@pytest.fixture
def relays(tmp_path, upstream):
    """Makes relays that ask `upstream`, unless told otherwise. None may log a traceback."""
    made = []
    numbers = itertools.count()

    def make(*flags, start=True, default_upstream=True):
        folder = tmp_path / f"relay-{next(numbers)}"
        folder.mkdir()
        if default_upstream and "--upstream" not in flags:
            flags = (*flags, "--upstream", upstream.spec)
        made.append(RelayProcess(folder, flags))
        return made[-1].start() if start else made[-1]

    yield make
    for relay in made:
        relay.stop()
    for relay in made:
        assert "Traceback" not in relay.log, relay.log


class Certificates:
    def __init__(self, folder):
        self._folder = folder
        self._numbers = itertools.count()
        self.authority = trustme.CA()
        self.ca_file = folder / "ca.pem"
        self.authority.cert_pem.write_to_path(self.ca_file)

    def pem(self, *identities, **options):
        """A file with a key and its certificate."""
        path = self._folder / f"server-{next(self._numbers)}.pem"
        issued = self.authority.issue_cert(*identities, **options)
        issued.private_key_and_cert_chain_pem.write_to_path(path)
        return path


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def real_unbound(tmp_path_factory, certificates):
    pem = certificates.pem("dns.example.org", "127.0.0.1")
    with unbound(tmp_path_factory.mktemp("unbound"), pem) as ports:
        yield ports


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    with SignedWorld(tmp_path_factory.mktemp("signed")).serving() as world:
        yield world
