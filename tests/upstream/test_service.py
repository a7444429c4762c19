"""Changes of upstream in a running relay."""

import threading
from concurrent.futures import ThreadPoolExecutor

from support.machine import linux_only, unused_port, wait_for
from support.messages import data, response
from support.peers import ordinary


def test_the_fallbacks_answers_go_when_the_upstream_returns(relays, upstream, servers):
    portal = servers()
    portal.behave = lambda question: response(question, "@ 3600 A 10.0.0.80")
    relay = relays("--fallback", portal.spec)
    relay.ask("before.example.org")
    upstream.behave = lambda question: None
    assert [data(relay.ask("www.example.org")) for _ in range(3)] == [["10.0.0.80"]] * 3
    assert "in use, as every upstream is down" in relay.run("status").stdout

    upstream.behave = ordinary
    relay.says("no longer in use")
    assert data(relay.ask("www.example.org")) == ["198.51.100.7"]
    assert relay.ask("before.example.org").answer and upstream.count("before.example.org") == 1


def test_a_late_answer_from_a_replaced_upstream_is_not_kept(relays, upstream, servers, write):
    old, reloaded = servers(), threading.Event()
    old.behave = lambda question: reloaded.wait(4) and response(question, "@ 600 A 192.0.2.66")
    relay = relays("--config", write("r.toml", f'upstream = "{old.spec}"'), default_upstream=False)
    with ThreadPoolExecutor() as pool:
        late = pool.submit(relay.ask, "www.example.org")
        wait_for(lambda: old.heard)
        write("r.toml", f'upstream = "{upstream.spec}"')
        relay.api("reload", "POST")
        reloaded.set()
        assert data(late.result()) == ["192.0.2.66"]
    assert data(relay.ask("www.example.org")) == ["198.51.100.7"]


@linux_only
def test_an_upstream_whose_port_is_closed_gives_way_to_the_fallback(relays, upstream):
    relay = relays("--upstream", f"127.0.0.1:{unused_port()}", "--fallback", upstream.spec)
    assert relay.ask("www.example.org").answer
    relay.says("is down: Connection refused")
