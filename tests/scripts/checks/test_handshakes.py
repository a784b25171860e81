"""The handshakes hold within small bounds, and the search finds bugs that are planted in them."""

import pytest

from routerd.protocol.lsa import AdvertisedState
from routerd.routing.installer import Installer
from routerd.sleep.link import LinkEnd
from scripts.checks import installation, sleep
from scripts.checks._search import Counterexample


def check_installation():
    return sum(installation.check(3, case) for case in installation.cases(3, changes=2))


def test_ordered_installation_holds_on_three_routers():
    assert check_installation() > 1000


@pytest.mark.parametrize("bounds", [sleep.Bounds(1, 0, 1), sleep.Bounds(0, 1, 0)])
def test_the_sleep_handshake_holds(bounds):
    assert sleep.check(bounds) > 1000


def test_installing_out_of_order_is_found(monkeypatch):
    monkeypatch.setattr(Installer, "_in_order", lambda _, destinations: destinations)
    with pytest.raises(Counterexample, match="a loop"):
        check_installation()


def test_taking_a_request_for_a_promise_is_found(monkeypatch):
    usual = LinkEnd._while_asleep

    def hasty(self, advisor, far_state, now):
        usual(self, advisor, AdvertisedState.ASLEEP if far_state is AdvertisedState.DRAINING else far_state, now)

    monkeypatch.setattr(LinkEnd, "_while_asleep", hasty)
    with pytest.raises(Counterexample, match="while an interface sleeps"):
        sleep.check(sleep.Bounds(1, 0, 1))


def test_taking_back_a_promise_without_a_new_cycle_is_found(monkeypatch):
    monkeypatch.setattr(LinkEnd, "_start_over", lambda self, state, reason, now: self._enter(state, reason, now))
    with pytest.raises(Counterexample, match="while an interface sleeps"):
        sleep.check(sleep.Bounds(1, 0, 1))
