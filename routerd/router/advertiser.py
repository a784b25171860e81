"""Keeps this router's Links LSA true, and decides how soon a change of it is flooded."""

from math import inf

from msgspec.structs import replace

from routerd.model.config import RouterConfig, is_ipv6
from routerd.model.limits import MAX_PREFIXES
from routerd.model.loop_lag import LoopLag
from routerd.model.throttle import Throttle
from routerd.protocol.lsa import AdvertisedState, Kind, LinkEntry, Links, lost_ports, lost_prefixes
from routerd.protocol.speaker import Speaker
from routerd.sleep.manager import PowerManager

_PROMISES_GATHERED = 10
"""Times `coalesce`."""


class Advertiser:
    def __init__(self, config: RouterConfig, speaker: Speaker, power: PowerManager, lag: LoopLag, now: float) -> None:
        self._config = config
        self._borrowed: tuple[str, ...] = ()
        self.lsa = self._announcing(Links("", 0, "", (), ()))
        self.throttle = Throttle(config.timers.coalesce, patience=2)
        self._speaker, self._power, self._loop_lag = speaker, power, lag
        self._dead, self._started_at = config.timers.dead, now
        self._promised_at = inf
        """When the first promise to sleep was made that is still to be flooded."""
        speaker.flooder.originate(Kind.LINKS, self.lsa, now)

    def update(self, entries: tuple[LinkEntry, ...], scheme: str, features: int, urgent: bool, now: float) -> None:
        if (entries, scheme, features) == (self.lsa.links, self.lsa.scheme, self.lsa.features):
            return
        old, self.lsa = self.lsa, replace(self.lsa, scheme=scheme, links=entries, features=features)
        if lost_ports(old, self.lsa):
            self.throttle.touch(now, urgent=True)
        elif now < (until := self._gathering_until(now)):
            self.throttle.postpone(until)
        elif not urgent and _awaits_more_promises(old, self.lsa):
            self._promised_at = min(self._promised_at, now)
            patience = _PROMISES_GATHERED * (self._config.timers.coalesce + self._loop_lag.lag)
            self.throttle.postpone(self._promised_at + patience)
        else:
            self.throttle.touch(now, urgent, longer=self._loop_lag.lag)

    def announce(self, config: RouterConfig, now: float) -> None:
        self._config = config
        self._change(self._announcing(self.lsa), now)

    def stand_in(self, prefixes: tuple[str, ...], now: float) -> None:
        """Announce these too, for neighbors whose daemons are silent."""
        if prefixes != self._borrowed:
            self._borrowed = prefixes
            self._change(self._announcing(self.lsa), now)

    def reserve(self, prefixes: tuple[str, ...], now: float) -> None:
        self._change(replace(self.lsa, reserved=prefixes), now)

    def flood_if_due(self, now: float) -> None:
        if self.throttle.take(now):
            self._promised_at = inf
            self._speaker.flooder.originate(Kind.LINKS, self.lsa, now)

    def _change(self, lsa: Links, now: float) -> None:
        if lsa != self.lsa:
            is_loss = bool(lost_prefixes(self.lsa, lsa))  # others may have another exit to turn to
            self.lsa = lsa
            self.throttle.touch(now, urgent=is_loss, longer=self._loop_lag.lag)

    def _gathering_until(self, now: float) -> float:
        """When a whole network starts, each router waits a while for all its adjacencies, to flood them in one LSA."""
        until = self._started_at + self._dead / 2 + self._loop_lag.lag
        if now >= until or not any(end.forming for end in self._power.ends):
            return -inf
        joins_running_network = any(self._speaker.database.born_before(self._started_at - self._dead))
        return -inf if joins_running_network else until

    def _announcing(self, lsa: Links) -> Links:
        config = self._config
        borrowed = self._borrowed[: MAX_PREFIXES - len(config.prefixes)]
        prefixes = dict.fromkeys([*config.prefixes, *borrowed])
        return replace(
            lsa,
            name=config.name,
            priority=config.priority,
            prefixes=tuple(prefix for prefix in prefixes if not is_ipv6(prefix)),
            ipv6_prefixes=tuple(filter(is_ipv6, prefixes)),
            stands_in_for=tuple(prefix for prefix in borrowed if prefix not in config.prefixes),
        )


def _awaits_more_promises(old: Links, new: Links) -> bool:
    """Whether the only news is that links are drained, while others still drain. One LSA can then tell of all."""
    if old.without_states != new.without_states:
        return False
    steps = {(before.state, after.state) for before, after in zip(old.links, new.links, strict=True) if before != after}
    is_draining = any(link.state is AdvertisedState.DRAINING for link in new.links)
    return is_draining and steps == {(AdvertisedState.DRAINING, AdvertisedState.ASLEEP)}
