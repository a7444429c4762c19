import pytest

from dnsrelay import limits
from dnsrelay.devices.leaseformats import NO_END, Lease, host_label, parse_leases
from dnsrelay.devices.leases import LeaseFiles, Leases
from dnsrelay.errors import WarningLine
from support.messages import data

MAC = "02:00:00:00:00:21"
END = 1_900_000_000  # 2030-03-17 17:46:40 UTC
NOW = END - 1000
KEA = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,hostname,state\n"
KEA6 = "address,duid,valid_lifetime,expire,lease_type,hostname,hwaddr,state\n"


def isc(address="10.0.0.5", ends="0 2030/03/17 17:46:40", state="active", name="Tablet"):
    return f"""lease {address} {{
  ends {ends};
  binding state {state};
  next binding state free;
  hardware ethernet {MAC};
  uid "\\001}};\\"";
  client-hostname "{name}";
}}
"""


def holding(text):
    leases, skipped = parse_leases(text.encode())
    assert skipped == 0
    return list(Leases(leases, NOW).by_address.values())


@pytest.mark.parametrize(
    "text",
    [
        f"{END} {MAC} 10.0.0.5 Tablet 01:{MAC}\nduid 00:01:00:01\n",
        f"10.0.0.5\tTablet\n# br-lan 020000000021 ipv4 Tablet {END} 5 32 10.0.0.5/32\n",
        isc(),
        isc(ends=f"epoch {END}; # Sun Mar 17"),
        isc(name="before") + isc(),
        f"{KEA}10.0.0.5,{MAC},,3600,{END},1,tablet.lan.,0\n",
    ],
)
def test_each_server_s_ipv4_lease(text):
    assert holding(text) == [Lease("10.0.0.5", MAC, "tablet", END)]


@pytest.mark.parametrize(
    "text",
    [
        f"duid 00:01\n{END} 7 fd00::5 Tablet 00:03:00:01:{MAC}\n",
        f"# br-lan 00030001020000000021 7 Tablet {END} 5 128 fd00::5/128 fd00:1::/64\n",
        f"{KEA6}fd00:0::5,00:03:00:01:{MAC},60,{END},0,tablet,,0\nfd00:1::,00,60,{END},2,x,,0\n",
    ],
)
def test_an_ipv6_lease_has_its_mac_from_the_duid(text):
    assert holding(text) == [Lease("fd00::5", MAC, "tablet", END)]


@pytest.mark.parametrize(
    "text",
    [
        f"{NOW} {MAC} 10.0.0.5 tablet *",
        isc() + isc(state="free"),
        f"{KEA}10.0.0.5,{MAC},,3600,{END},1,a,0\n10.0.0.5,{MAC},,0,{END},1,a,0\n",
        f"{KEA}10.0.0.5,{MAC},,3600,{END},1,a,1\n",
    ],
)
def test_a_lease_that_has_ended_does_not_count(text):
    assert holding(text) == []


@pytest.mark.parametrize("text", [f"0 {MAC} 10.0.0.5 * *", isc(ends="never", name="")])
def test_a_lease_may_have_no_end_and_no_name(text):
    assert holding(text) == [Lease("10.0.0.5", MAC, "", NO_END)]


@pytest.mark.parametrize(
    "chosen, kept",
    [
        ("Ann's iPhone", "anns-iphone"),
        ("www.bank.example", "www"),
        ("<b>\x1b[2J", "b-2j"),
        ("192.168.1.1", ""),
        ("x" * 99, "x" * 63),
    ],
)
def test_a_chosen_name_becomes_one_harmless_label(chosen, kept):
    assert host_label(chosen) == kept


def test_there_is_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "LEASES", 2)
    leases = Leases(Lease(f"10.0.0.{number}", "", "", number) for number in range(1, 6))
    assert list(leases.by_address) == ["10.0.0.4", "10.0.0.5"]


def test_the_rows_that_kea_has_moved_aside_still_count(write):
    write("kea.csv.2", f"{KEA}10.0.0.5,{MAC},,3600,{END},1,tablet,0\n")
    files = LeaseFiles([write("kea.csv", KEA)])
    files.load(NOW)
    assert list(files.at(NOW).by_name) == ["tablet"]


def test_a_wrong_or_missing_file_is_named_and_the_last_leases_stay(write):
    path = write("leases", isc())
    files = LeaseFiles([path])
    files.load(NOW)
    write("leases", "<html>no</html>")
    (line,) = files.load(NOW)
    assert isinstance(line, WarningLine) and "is not a lease file" in line
    path.unlink()
    assert isinstance(files.load(NOW)[0], WarningLine)
    assert list(files.at(NOW).by_name) == ["tablet"]


def test_leases_outlast_a_reload_that_cannot_read_their_file(relays, write):
    path = write("leases", "0 02:00:00:00:00:07 192.168.1.7 tv *\n")
    relay = relays("--leases", path)
    path.unlink()
    relay.api("reload", "POST")
    assert data(relay.ask("tv.home.arpa")) == ["192.168.1.7"]
    assert [problem["kind"] for problem in relay.api("status")["problems"]] == ["leases"]
