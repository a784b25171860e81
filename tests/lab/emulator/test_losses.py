from lab.emulator.traffic.losses import Discards, InFlight


def test_a_packet_is_in_flight_until_it_arrives_or_is_overdue():
    flying = InFlight(transit=0.1)
    for serial, time in ((b"1", 0.0), (b"2", 0.05), (b"3", 0.06)):
        flying.sent(serial, time)
    flying.arrived(b"2")
    assert [flying.count(now) for now in (0.07, 0.11, 0.17)] == [2, 1, 0]


def test_the_expired_probes_of_a_traceroute_are_not_held_against_a_later_loss():
    discards = Discards(transit=0)
    assert discards.update((15, 0), missing=0, now=0) == (0, 0)
    assert discards.update((15, 0), missing=0, now=2) == (0, 0)
    assert discards.update((15, 0), missing=40, now=3) == (0, 0)


def test_a_discard_counts_once_the_generator_has_missed_its_packet():
    discards = Discards(transit=2)
    assert discards.update((7, 3), missing=0, now=0) == (0, 0)
    assert discards.update((7, 3), missing=4, now=1.5) == (4, 0)
    assert discards.update((7, 3), missing=10, now=2.5) == (7, 3)
