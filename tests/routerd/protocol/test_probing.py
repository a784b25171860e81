"""When probes raise an alarm, on wires that the test controls."""

import pytest

from routerd.model.config import Timers
from routerd.model.events import Echo
from routerd.protocol.probing import Activity, Prober


class Link:
    def __init__(self, capacity=1000.0, round_trip=0.0):
        self.passes = lambda: True
        self.has_backlog = self.has_traffic = False
        self.now = self.received = self.sent = 0
        self.round_trip, self.on_their_way = round_trip, []
        self.prober = Prober(Timers(), self)
        self.prober.follow({0: capacity}, 0.0)

    def exchange(self, ports):
        self.sent += len(ports)
        self.on_their_way += [self.now + self.round_trip for _ in ports if self.passes()]
        back = [0 for time in self.on_their_way if time <= self.now]
        del self.on_their_way[: len(back)]
        return back

    def activity(self, ports):
        self.received += self.has_traffic
        return {0: Activity(self.received, self.has_backlog)}

    def run(self, seconds, late=0.0):
        """When each piece of news first came, from now."""
        began, news = self.now, {}
        while self.prober.deadline + late <= began + seconds:
            self.now = self.prober.deadline + late
            for event in self.prober.step(self.now):
                news.setdefault(event.echo, self.now - began)
        return news


def trusted(**options):
    link = Link(**options)
    assert list(link.run(1)) == [Echo.RETURNING]
    return link


@pytest.mark.parametrize("round_trip", [0, 0.001, 0.025])
def test_the_alarm_comes_within_140_ms_of_the_last_return(round_trip):
    link = trusted(round_trip=round_trip)
    assert not link.run(5)
    link.passes = lambda: False
    assert link.run(1)[Echo.LOST] <= round_trip + 0.141


@pytest.mark.parametrize("sign", ["has_backlog", "has_traffic"])
def test_a_link_that_loses_every_probe_to_a_full_queue_raises_no_alarm(sign):
    link = trusted()
    link.passes = lambda: False
    setattr(link, sign, True)
    assert list(link.run(10)) == [Echo.UNANSWERED]
    link.passes = lambda: True
    assert list(link.run(1)) == [Echo.RETURNING]


def test_a_link_whose_probes_have_lately_been_lost_gets_longer_for_a_while():
    link = trusted()
    for has_traffic, seconds in ((True, 0.2), (False, 0.25)):
        link.passes, link.has_traffic = lambda: False, has_traffic
        assert not link.run(seconds)
        link.passes = lambda: True
        assert not link.run(1)
    link.run(120)
    link.passes = lambda: False
    assert link.run(1)[Echo.LOST] <= 0.101


def test_probes_that_a_firewall_rations_are_never_trusted():
    link = Link()
    link.passes = lambda: link.sent <= 5 or link.sent % 5 == 0
    assert list(link.run(60)) == [Echo.UNANSWERED]


def test_a_long_link_may_be_silent_for_its_round_trip():
    link = trusted(round_trip=0.3)
    link.passes = lambda: False
    assert 2 * 0.3 < link.run(2)[Echo.LOST] < 4 * 0.3


def test_a_slow_link_may_be_silent_for_as_long_as_a_packet_takes():
    link = trusted(capacity=0.064)
    link.passes = lambda: False
    assert link.run(1)[Echo.LOST] > 1500 * 8 / 64_000


def test_a_starved_router_probes_less_and_raises_no_alarm():
    link = trusted(round_trip=0.001)
    link.run(10, late=0.04)
    link.sent = 0
    assert not link.run(10, late=0.04) and link.sent < 60
    assert not link.run(60, late=5)
