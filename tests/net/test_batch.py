from twisted.logger import capturedLogs

from dnsrelay.net import batch
from dnsrelay.net.batch import Step


def test_in_a_batch_all_take_one_step_before_any_takes_the_next():
    done = []
    second = Step(lambda packet: done.append(f"send {packet}"))

    def parse(packet):
        done.append(f"parse {packet}")
        second.take(packet)

    first = Step(parse)
    with batch.CURRENT:
        first.take("a")
        first.take("b")
        assert done == []
    assert done == ["parse a", "parse b", "send a", "send b"]
    first.take("c")
    assert done[4:] == ["parse c", "send c"]


def test_a_fault_with_one_packet_costs_the_others_nothing():
    done = []
    step = Step(lambda number: done.append(6 // number))
    with capturedLogs() as events, batch.CURRENT:
        for number in (1, 0, 2):
            step.take(number)
    assert done == [6, 3]
    assert [event["log_failure"].type for event in events] == [ZeroDivisionError]
