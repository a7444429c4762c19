from ipaddress import ip_interface

import pytest

from dnsrelay import limits
from dnsrelay.devices.directory import Device, Directory
from dnsrelay.devices.leaseformats import NO_END, Lease
from dnsrelay.devices.leases import Leases
from dnsrelay.devices.neighbours import NeighbourTable
from dnsrelay.devices.ptr_names import PtrNames
from dnsrelay.identity import Identity
from dnsrelay.policy.commandrule import Action, CommandRule
from support.bench import Bench, policy_of
from support.messages import query, read, status

TABLET, OTHER = "02:00:00:00:00:21", "02:00:00:00:00:22"


class Home:
    """A relay whose kernel knows only what is in `kernel`. It blocks games.org for the tablet."""

    def __init__(self):
        self.kernel, self.solicited = {}, []
        rule = CommandRule(Action.BLOCK, "games.org", client="tablet")
        policy = policy_of("10.0.0.9 printer.lan", commands=[rule])
        self.bench = Bench(policy, identify=lambda a: self.directory.identify_sender(a))
        self.clock = self.bench.clock
        self.neighbours = NeighbourTable(
            self.clock, lambda: self.kernel, self.solicited.append, lambda: None
        )
        self.neighbours.set_links([ip_interface("10.0.0.1/16"), ip_interface("fd00::1/64")])
        self.neighbours.on_change = self.bench.dispatcher.forget_clients
        self.neighbours.on_wait_over = self.bench.dispatcher.resume_unidentified
        pointers = PtrNames(self.clock, None)
        pointers.look_up = lambda holder: None
        self.directory = Directory(self.neighbours, pointers, lambda: policy.table)
        self.directory.configure([Device("Tablet", (TABLET,))], "home.arpa")

    def send(self, client):
        return self.bench.send(query("games.org").to_wire(), client)

    def lease(self, address, mac, name):
        self.directory.leases = Leases([Lease(address, mac, name, NO_END)])


@pytest.fixture
def home():
    return Home()


def test_the_first_query_at_a_new_address_waits_for_the_mac_and_the_next_does_not(home):
    replies = home.send("fd00::77")
    assert (replies, home.solicited) == ([], ["fd00::77"])
    home.kernel["fd00::77"] = TABLET
    home.clock.advance(0.01)
    assert status(read(replies[0])) == status(read(home.send("fd00::77")[0])) == "NXDOMAIN"


def test_a_silent_address_waits_under_100_ms_and_only_once(home):
    replies = home.send("10.0.0.7")
    home.clock.pump([0.01] * 10)
    assert status(read(replies[0])) == "NOERROR"
    home.bench.dispatcher.forget()
    assert home.send("10.0.0.7") and home.solicited == ["10.0.0.7"]


@pytest.mark.parametrize("address", ["127.0.0.1", "10.0.0.1", "192.168.5.5"])
def test_this_machine_and_those_behind_a_router_do_not_wait(home, address):
    assert home.send(address) and not home.solicited


def test_forged_sources_take_bounded_work(home):
    waiting = [n for n in range(2, 2000) if not home.send(f"fd00::{n:x}")]
    assert len(waiting) == len(home.solicited) == limits.NEIGHBOUR_LOOKUPS


def test_the_table_is_bounded(home, monkeypatch):
    monkeypatch.setattr(limits, "NEIGHBOURS", 50)
    home.neighbours.learn({f"fd00::{n:x}": OTHER for n in range(500)})
    assert len(home.neighbours.macs) == 50


def test_an_address_that_passes_to_another_device_sheds_its_rules(home):
    for mac, outcome in [(TABLET, "NXDOMAIN"), (OTHER, "NOERROR")]:
        home.neighbours.learn({"10.0.0.7": mac})
        assert status(read(home.send("10.0.0.7")[0])) == outcome
    assert home.directory.renamed(Identity("10.0.0.7", TABLET)).name == "Tablet"


def test_a_name_comes_from_the_settings_then_a_lease_then_the_table(home):
    home.neighbours.learn({"10.0.0.9": OTHER, "fd00::9": OTHER})
    assert home.directory.identify("fd00::9").name == "printer"
    home.lease("10.0.0.9", OTHER, "epson")
    assert home.directory.identify("fd00::9").name == "epson"
    home.directory.configure([Device("study", ("10.0.0.9",))], "home.arpa")
    assert home.directory.identify("fd00::9") == Identity("fd00::9", OTHER, "study")


def test_a_device_cannot_take_a_name_that_the_settings_give_to_another(home):
    home.lease("10.0.0.8", OTHER, "tablet")
    assert home.directory.identify("10.0.0.8") == Identity("10.0.0.8", OTHER, "")
