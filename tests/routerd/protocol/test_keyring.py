import pytest

from routerd.model.config import Interface, RouterConfig
from routerd.protocol.codec import Malformed
from routerd.protocol.keyring import Keyring
from routerd.protocol.messages import Hello, Packet


def config(key, old_key=None):
    return RouterConfig(id=1, name="r", key=key, old_key=old_key)


def ring(end, *keys):
    return Keyring(config(*keys), Interface(name="eth0", address=f"192.0.2.{end}", peer=f"192.0.2.{1 - end}"))


def hello(sender, receiver, now=0.0):
    """Returns the key that it came under."""
    packet, key = receiver.open(sender.close(Packet(1, 1, 1, Hello(1, 0, 0, False, key_proof=sender.proof))))
    receiver.follow(key, packet.body.key_proof, now)
    return key


def test_the_old_key_serves_until_both_ends_have_the_new_one_and_is_then_refused():
    a, b, thief = ring(0, "old"), ring(1, "old"), ring(1, "old")
    hello(b, a), hello(a, b)
    a.change(config("new"), keeps_neighbor=True)
    assert (hello(a, b), hello(b, a, now=1e6), a.is_changing) == ("old", "old", True)
    b.change(config("new"), keeps_neighbor=True)
    assert (hello(a, b), hello(b, a), hello(a, b)) == ("old", "new", "new")
    hello(b, a, now=3.0)
    with pytest.raises(Malformed, match="HMAC is wrong"):
        hello(thief, a)


def test_a_link_that_has_failed_keeps_no_old_key():
    a, b = ring(0, "old"), ring(1, "old")
    hello(b, a)
    a.change(config("new"), keeps_neighbor=False)
    with pytest.raises(Malformed, match="HMAC is wrong"):
        hello(b, a)


@pytest.mark.parametrize("theirs", ["old", "new"])
def test_a_router_that_starts_with_two_keys_follows_its_neighbor(theirs):
    a, b = ring(0, "new", "old"), ring(1, theirs)
    assert hello(b, a) == hello(a, b) == theirs
