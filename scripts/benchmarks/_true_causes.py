"""Whether a route change's cause really happened: by the lab's own steps, and by the router that planned the change."""

import re
from collections.abc import Collection, Sequence

from lab.logs.files import LAB, Record
from lab.model.result import Result

_MENDS = {"lab.restore", "lab.restore_group", "lab.restore_card", "lab.up", "lab.start", "lab.power_on", "lab.resume"}
_NO_FAULTS = {"lab.observed", "lab.scale", "lab.offer", "lab.clock", "lab.weight"}
_PLANS = {"coordinator.planned", "grants.published"}
_CHANGES_OF_PREFIXES = {"prefixes.changed", "router.started", "neighbor.hung", "neighbor.released"}
_STEERING_SCHEMES = {"eate", "gallager", "greente"}


class Truth:
    def __init__(self, records: Sequence[Record], result: Result) -> None:
        self._records, self._result = records, result
        self._steps = [
            record
            for record in records
            if record["router"] == LAB and record["event"].startswith("lab.") and record["event"] not in _NO_FAULTS
        ]

    def happened(self, cause: str, change: Record) -> bool:
        """A cause that is not known here is false."""
        now = change["time"]
        if found := re.fullmatch(r"link (\S+)–(\S+) (.*)", cause):
            return self._of_link({found[1], found[2]}, found[3], now)
        if found := re.fullmatch(r"router (\S+?),? (.*)", cause):
            return self._of_router(found[1], found[2], now)
        if found := re.fullmatch(r"(?:the scheme of|an explicit path from) router (\S+) (moved traffic|broke)", cause):
            return found[1] == change["router"] and self._result.scheme in _STEERING_SCHEMES
        if cause == "this router no longer runs the scheme":
            return self._of_router(change["router"], "no longer runs the scheme", now)
        if cause == "all routers run the scheme":
            return self._logged({"router.started"}, self._result.network.routers, self._recent(now), now)
        return bool(re.fullmatch(r"and \d+ more changes", cause))

    def _of_link(self, ends: set[str], what: str, now: float) -> bool:
        match what:
            case "went down":
                return self._is_disturbed(ends, now)
            case "came up":
                return self._is_disturbed(ends, now) and self._link_logged({"link.awake"}, ends, now)
            case "is to sleep":
                return self._link_logged({"link.draining"}, ends, now)
            case "is awake again":
                return self._link_logged({"link.draining"}, ends, now) and self._has_left_sleep(ends, now)
        weights = (record for record in self._records if record["event"] == "lab.weight" and record["time"] <= now)
        return what.startswith("got weight") and any(set(record["routers"]) == ends for record in weights)

    def _of_router(self, router: str, what: str, now: float) -> bool:
        links = [set(link.ends) for link in self._result.network.links if router in link.ends]
        match what:
            case "is out of reach" | "joined":
                return any(self._is_disturbed(ends, now) for ends in links)
            case "withdrew" | "turns transit away" | "no longer runs the scheme":
                return self._logged({"router.stopping", "scheme.crashed"}, [router], 0.0, now)
            case "has become an exit" | "is no longer an exit" | "changed its prefixes":
                return self._logged(_CHANGES_OF_PREFIXES, [router], self._result.origin, now)
            case "takes transit again":
                return self._logged({"router.started"}, [router], self._result.origin, now)
            case "the coordinator, has a new plan":
                return self._logged(_PLANS, [router], 0.0, now)
            case "the coordinator, has no plan":  # It has just been elected, or has just started.
                return any(self._is_disturbed(set(link.ends), now) for link in self._result.network.links)
        return False

    def _is_disturbed(self, ends: set[str], now: float) -> bool:
        """By a fault on the link or at one of its routers, which still lasts or has only just been mended."""
        numbers = {index for index, link in enumerate(self._result.network.links) if set(link.ends) == ends}
        latest: dict[object, Record] = {}
        for step in (step for step in self._steps if step["time"] <= now):
            if step["links"]:
                latest |= dict.fromkeys(numbers.intersection(step["links"]), step)
            elif step["routers"]:
                latest |= dict.fromkeys(ends.intersection(step["routers"]), step)
            elif None in latest or not _is_mend(step):
                latest[None] = step
        return any(not _is_mend(step) or step["time"] >= self._recent(now) for step in latest.values())

    def _has_left_sleep(self, ends: set[str], now: float) -> bool:
        """An end that is awake again, or has started afresh, has logged so since the link began to drain."""
        of_link = [record for record in self._of_ends(ends, now) if record["event"] != "link.held"]
        first_drain = next(record["time"] for record in of_link if record["event"] == "link.draining")
        return any(
            record["event"] in ("link.awake", "link.failed") for record in of_link if record["time"] > first_drain
        )

    def _link_logged(self, events: Collection[str], ends: set[str], now: float) -> bool:
        return any(record["event"] in events for record in self._of_ends(ends, now))

    def _of_ends(self, ends: set[str], now: float) -> list[Record]:
        return [
            each for each in self._records if each["time"] <= now and {each["router"], each.get("neighbor")} == ends
        ]

    def _logged(self, events: Collection[str], routers: Collection[str], since: float, now: float) -> bool:
        return any(
            record["event"] in events and record["router"] in routers and since <= record["time"] <= now
            for record in self._records
        )

    def _recent(self, now: float) -> float:
        return now - 2 * self._result.recovery_window


def _is_mend(step: Record) -> bool:
    return step["event"] in _MENDS or step["reason"].startswith("lose 0%")
