"""The keys of one link, and how its two ends move from one key to the next without losing a datagram.

While more than one key is valid, an end signs with the one that its neighbor last used. Its hellos prove that it has
the new key too. The end that gets the new key second sees that proof and switches, and the first then follows.
"""

from math import inf

from routerd.model.config import Interface, RouterConfig
from routerd.protocol.codec import Malformed, PacketAuthenticator
from routerd.protocol.messages import Packet


class Keyring:
    def __init__(self, config: RouterConfig, interface: Interface) -> None:
        self._ends = interface.address or "", interface.peer or ""
        self._grace = config.timers.dead
        self._heard: str | None = None
        self._signing = config.old_key or config.key
        self.change(config, keeps_neighbor=False)

    @property
    def is_changing(self) -> bool:
        """Whether the neighbor still signs with an old key."""
        return self._heard not in (None, self._key)

    def change(self, config: RouterConfig, keeps_neighbor: bool) -> None:
        """With `keeps_neighbor`, the key that the neighbor signs with stays valid until it uses the new one."""
        self._key, self._configured = config.key, (config.key, config.old_key)
        self._heard = self._heard if keeps_neighbor else None
        self._prune_at = inf
        self._hold(*self._configured, self._heard)

    def close(self, packet: Packet) -> bytes:
        return self._outbound[self._signing].close(packet)

    def open(self, datagram: bytes) -> tuple[Packet, str]:
        """The packet, and the key that it was signed with."""
        for key, authenticator in self._inbound.items():
            try:
                return authenticator.open(datagram), key
            except Malformed as error:
                if error.kind != "unauthentic" or key == next(reversed(self._inbound)):
                    raise
        raise AssertionError("a keyring is never empty")

    def follow(self, key: str, proof: bytes, now: float) -> None:
        """A hello has come, signed with this key."""
        self._heard = key
        if not self.proof:
            return
        self._signing = self._key if proof == self._inbound[self._key].sign(b"") else key
        if key != self._key:
            self._prune_at = inf
        elif now >= self._prune_at:  # by now no datagram with the old key is still on its way
            self._hold(*self._configured)
        else:
            self._prune_at = min(self._prune_at, now + self._grace)

    def _hold(self, *keys: str | None) -> None:
        near, far = self._ends
        self._outbound = {key: PacketAuthenticator(key, near, far) for key in keys if key}
        self._inbound = {key: PacketAuthenticator(key, far, near) for key in keys if key}
        self.proof = self._outbound[self._key].sign(b"") if len(self._outbound) > 1 else b""
        if self._signing not in self._outbound:
            self._signing = self._key
