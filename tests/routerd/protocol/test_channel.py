import random

import pytest

from routerd.model.limits import MAX_MESSAGE, WINDOW
from routerd.protocol.channel import Channel, Reassembler
from routerd.protocol.codec import Malformed
from routerd.protocol.messages import SchemeMessage, Segment


@pytest.mark.parametrize("seed", range(20))
def test_messages_arrive_once_and_in_order_through_loss_copies_and_reordering(seed):
    chance = random.Random(seed)
    ends = Channel(0.1), Channel(0.1)
    sent = [[SchemeMessage(chance.randbytes(chance.choice([1, 300, 50_000]))) for _ in range(12)] for _ in ends]
    unsent, received, wire = [list(messages) for messages in sent], [[], []], []
    for tick in range(10_000):
        now = tick / 100
        for side, channel in enumerate(ends):
            if unsent[side] and chance.random() < 0.2:
                channel.write(unsent[side].pop(0))
            for segment in channel.segments(now):
                copies = chance.choices([0, 1, 2], [3, 6, 1])[0]
                wire += [(tick + chance.randint(1, 9), 1 - side, segment) for _ in range(copies)]
        for _, side, segment in [item for item in wire if item[0] == tick]:
            received[side] += ends[side].receive(segment, now)
        wire = [item for item in wire if item[0] > tick]
        if not any(unsent) and all(channel.idle for channel in ends):
            break
    assert received == sent[::-1]
    assert all(channel.idle for channel in ends)


def test_no_more_than_a_window_is_in_flight():
    channel = Channel(0.1)
    channel.write(SchemeMessage(bytes(200_000)))
    assert len(channel.segments(0.0)) == WINDOW
    assert not channel.has_room
    assert [segment.number for segment in channel.segments(1.0)] == [0]


def test_the_receiver_holds_nothing_beyond_its_bounds():
    reassembler = Reassembler()
    reassembler.feed(Segment(WINDOW, 0, b"x"))
    assert not reassembler.has_gap
    with pytest.raises(Malformed, match="over the limit"):
        reassembler.feed(Segment(0, 0, (MAX_MESSAGE + 1).to_bytes(4)))


@pytest.mark.parametrize("seed", range(5))
def test_a_backlog_crosses_a_link_that_loses_three_packets_in_four_within_a_recovery_window(seed):
    chance, (sender, receiver) = random.Random(seed), (Channel(0.1), Channel(0.1))
    sender.write(message := SchemeMessage(bytes(20_000)))
    received = []
    for tick in range(500):
        if tick % 10 == 0 and chance.random() < 0.25:
            sender.note_neighbor_heard()
        for near, far in ((sender, receiver), (receiver, sender)):
            for segment in near.segments(tick / 100):
                received += far.receive(segment, tick / 100) if chance.random() < 0.25 else []
    assert received == [message]


def test_a_silent_neighbor_is_sent_only_the_oldest_segment_however_long_it_takes():
    channel = Channel(0.1)
    channel.write(SchemeMessage(bytes(20_000)))
    assert [len(channel.segments(second)) for second in range(20)][1:] == [1] * 19
