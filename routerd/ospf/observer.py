"""With `observe: true`: the account of what would have slept, and of what that would have saved."""

from collections import Counter
from collections.abc import Container

from routerd.model.config import Port
from routerd.model.outbox import Outbox
from routerd.ospf.power import OspfPower
from routerd.planning.cards import card_watts
from routerd.protocol.database import Database
from routerd.sleep.link import LinkEnd, LinkState


class Observer:
    def __init__(self, power: OspfPower, database: Database, outbox: Outbox, now: float) -> None:
        self.asleep: set[Port] = set()
        self.sleeps: Counter[Port] = Counter()
        self.watts = self.joules = 0.0
        """Saved at this router: at present, and since it started."""
        self._power, self._database, self._outbox, self._now = power, database, outbox, now

    def advance(self, now: float) -> None:
        self.joules += self.watts * (now - self._now)
        self._now, power = now, self._power
        for end in power.ends if power.observes or self.asleep else ():
            verdict = power.wish_for(end.port)
            would_sleep = power.observes and end.state is LinkState.AWAKE and verdict.may_sleep
            if would_sleep and end.port not in self.asleep and power.may_begin():
                self.sleeps[end.port] += 1
                self._change(end, "link.would_sleep", verdict.reason)
            elif not would_sleep and end.port in self.asleep and power.observes:
                power.note_sleep(end.port)  # only now, as a port that has power is woken by its ration
                self._change(end, "link.would_wake", verdict.reason if end.usable else end.reason)
        if not power.observes:
            self.asleep, self.watts = set(), 0.0

    def _change(self, end: LinkEnd, event: str, reason: str) -> None:
        self.asleep ^= {end.port}
        self.watts = self._draw(()) - self._draw(self.asleep)
        place = {"interface": end.interface.name, "neighbor": self._database.name(end.neighbor.router)}
        saved = {"watts_saved": round(self.watts, 3), "joules_saved": round(self.joules, 1)}
        self._outbox.log("info", event, **place, reason=reason, **saved)

    def _draw(self, asleep: Container[Port]) -> float:
        return card_watts((0, end.port, end.interface.card) for end in self._power.attached if end.port not in asleep)
