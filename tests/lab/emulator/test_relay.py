from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from lab.emulator.fabric import relay

WIRE, DELAY, WALL_AHEAD = 7, 0.005, 1000.0


def due(monkeypatch, stamp, clock):
    """When a frame with this stamp of the kernel's will leave, if the monotonic clock gives these readings in turn."""
    ring, readings = bytearray(2 * relay._SLOT_BYTES), iter(clock)
    relay._SLOT.pack_into(ring, 0, relay._FILLED, 60, 100, int(stamp), round(stamp % 1 * 1e9), WIRE)
    for name in "join", "_tap", "_packet_socket":
        monkeypatch.setattr(relay, name, Mock())
    monkeypatch.setattr(relay, "mmap", SimpleNamespace(mmap=lambda *_: ring))
    monkeypatch.setattr(relay, "time", SimpleNamespace(time=lambda: clock[0] + WALL_AHEAD, monotonic=readings.__next__))
    queue = relay._Queue(Mock(), WIRE)
    queue.hold({WIRE: ("out", DELAY)})
    queue._take_in()
    [(when, *_)] = queue._held
    return when


@pytest.mark.parametrize("arrived", [9.999, 10.001], ids=["before the look at the ring", "during it"])
def test_a_frame_is_delayed_from_its_arrival(monkeypatch, arrived):
    assert due(monkeypatch, arrived + WALL_AHEAD, [10.0, 10.002]) == pytest.approx(arrived + DELAY, abs=1e-9)


def test_a_wall_clock_that_steps_back_holds_no_frame_for_longer(monkeypatch):
    assert due(monkeypatch, 3600 + WALL_AHEAD, [10.0, 10.002]) == pytest.approx(10.002 + DELAY, abs=1e-9)
