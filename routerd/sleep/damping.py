"""What is done about a link that keeps failing and coming back.

If it flaps within seconds, its ends leave it out of the topology, so that routes stay still: `FlapPenalty`. If it
flaps more slowly, routes follow it, but the links that its failures woke are not put back to sleep: `FlapWatch`.
"""

from math import inf, log2

from routerd.routing.topology import LinkId, Topology

_HALF_LIFE = 10.0
"""Seconds."""
_SUPPRESS, _REUSE, _CEILING = 3.0, 1.5, 6.0
"""In failures. So a link is back from one to two half-lives after its last."""
_FLAPPING = 3
"""Failures."""


class FlapPenalty:
    """Of one end of a link, as in RFC 2439, section 4."""

    def __init__(self) -> None:
        self.suppressed_until = -inf
        self._penalty, self._failed_at = 0.0, -inf

    def note_failure(self, now: float) -> None:
        left = self._penalty * 0.5 ** ((now - self._failed_at) / _HALF_LIFE)
        self._penalty, self._failed_at = min(left + 1, _CEILING), now
        if self._penalty > _SUPPRESS or now < self.suppressed_until:
            self.suppressed_until = now + _HALF_LIFE * log2(self._penalty / _REUSE)


class FlapWatch:
    """Of all links. Every router sees the same ones leave the topology, so nothing need be flooded."""

    def __init__(self, memory: float) -> None:
        self.until = -inf
        """By then the link has held for twice as long as it did between its failures."""
        self.link = ""
        self._memory = memory
        self._failures: dict[LinkId, list[float]] = {}

    def follow(self, before: Topology, after: Topology, now: float) -> None:
        self._failures = {link: times for link, times in self._failures.items() if times[-1] > now - self._memory}
        for link in range(len(before.links)):
            is_out_of_sight = not any(end.router in after.number for end in before.links[link])
            if (name := before.link_id(link)) in after.arc_at or is_out_of_sight:
                continue
            recent = [time for time in self._failures.get(name, ()) if time > now - self._memory]
            times = self._failures[name] = [*recent, now][-_FLAPPING:]
            if len(times) == _FLAPPING and (until := now + 2 * (now - times[-2])) > self.until:
                self.until, self.link = until, before.link_name(link)
