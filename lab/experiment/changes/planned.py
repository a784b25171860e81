"""Carries a change out on either back end, a stage at a time, so that no packet is lost."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lab.backend import Backend, Snapshot
from lab.dataplane.wiring import Wiring
from lab.errors import BadInput, LabFailure
from lab.experiment.changes.stages import Goal, Stage, stages
from lab.model.deployment import Deployment, Software, port_name
from lab.model.graph import spf_load, topology_of
from lab.model.traffic import Matrix
from lab.safety.walk import stranded
from routerd.router.reconfiguration import RESTARTING
from routerd.runtime.host import CRASHED

_POLL = 0.02
_STILL = 0.2
"""Seconds without a change of route after which a stage has taken effect, if the daemons' timers are short."""
_TIGHT = 0.8
"""Sleeping links are woken ahead of a stage that would load an awake one beyond this."""

_Obstacle = Callable[[], Awaitable[str | None]]
"""Says what has yet to happen, if anything has."""


async def check_change(backend: Backend, wanted: Deployment) -> None:
    """Refuse to take away the only way that the lab's faults have left."""
    state, network = await backend.snapshot(), wanted.network
    before, after = Wiring(backend.deployment.serving), Wiring(network)
    working = set(before.working(state))
    broken = (before.network.present.links - working) & network.present.links
    halted = {router for router in before.network.present.routers if not state.running[router]}
    usable = [link for link in network.present.links - broken if halted.isdisjoint(network.links[link].ends)]
    now, planned, real = before.parts(working), after.parts(network.present.links), after.parts(usable)
    first_in: dict[tuple[int, int], int] = {}
    for router in sorted(before.network.present.routers & network.present.routers):
        other = first_in.setdefault((now[router], planned[router]), router)
        if real[router] != real[other]:
            raise BadInput(
                f"this change would cut {network.names[router]} off from {network.names[other]}: "
                "every other way has a failed link or a stopped router; mend that first"
            )


class PlannedChange:
    def __init__(self, backend: Backend, wait: Callable[[float], Awaitable[None]]) -> None:
        """`wait` lets the lab's time pass."""
        self._backend = backend
        self._wait = wait
        self._waker: int | None = None
        self._restarted: Collection[int] = ()
        """The routers that get another scheme, or other parameters."""

    async def carry_out(self, wanted: Deployment) -> None:
        running = self._backend.deployment
        self._restarted = {at for at in wanted.staying if not wanted.software_of(at).runs_with(running.software_of(at))}
        for stage in list(stages(running, wanted)):
            if self._waker is None and await self._needs_sleepers(stage.deployment):
                await self._wake_all(wanted)
            is_last = stage.goal is Goal.FINISH
            await self._backend.redeploy(stage.deployment if is_last else self._keeping_awake(stage.deployment))
            await self._await_effect(stage)

    async def crashes(self) -> list[str]:
        """Why the schemes that the change has started have crashed. A daemon knows this before its log does."""
        failures = [scheme["failure"] or "" for scheme in (await self._ask(self._restarted, "scheme")).values()]
        return sorted({failure for failure in failures if failure.startswith(CRASHED)})

    async def _await_effect(self, stage: Stage) -> None:
        match stage.goal:
            case Goal.JOIN:
                await self._until(self._link_not_up)
                await self._until(self._router_out_of_reach)
                await self._await_still_routes()
            case Goal.RETIRE:
                await self._until(self._router_not_withdrawn)
            case Goal.DRAIN:
                await self._until(self._link_not_drained)
                if not stage.deployment.leaving.links:
                    await self._await_still_routes()
            case Goal.EXITS:
                await self._until(self._router_out_of_reach)
                await self._await_still_routes()
            case Goal.FINISH:
                await self._until(self._scheme_not_started)
                await self._await_still_routes()

    # A scheme wakes links when it sees an overload, and by then packets are lost. So they are woken beforehand.

    async def _needs_sleepers(self, coming: Deployment) -> bool:
        state, wiring = await self._backend.snapshot(), Wiring(self._backend.deployment.serving)
        awake = {link for link in wiring.working(state) if wiring.passes(state, link)}
        if len(awake) == len(wiring.working(state)):
            return False
        after = Wiring(coming.network.without(coming.leaving))
        if after.network == wiring.network:
            return False
        asleep = set(wiring.working(state)) - awake
        left = (awake | coming.joining.links) & after.network.present.links
        if any(state.ingress) or after.parts(left) != after.parts(left | (asleep & after.network.present.links)):
            return True  # with explicit paths, shortest ones tell nothing of the loads
        matrix = coming.fit(await self._backend.offered())
        return _peak_utilization(after, left, matrix) > _TIGHT

    async def _wake_all(self, wanted: Deployment) -> None:
        """While one router runs another scheme than the rest, all wake their links (S6)."""
        running, state = self._backend.deployment, await self._backend.snapshot()
        routers = [router for router in running.serving.present.routers if state.running[router]]
        self._waker = max(routers, key=lambda router: (router in wanted.network.present.routers, router))
        await self._backend.redeploy(self._keeping_awake(running))
        wiring = Wiring(running.serving)
        part = wiring.parts(wiring.working(state))
        reached = [router for router in routers if part[router] == part[self._waker]]
        await self._until(lambda: self._link_not_awake(reached))
        await self._await_still_routes()

    def _keeping_awake(self, deployment: Deployment) -> Deployment:
        if self._waker is None:
            return deployment
        plain = Software(log_level=deployment.software_of(self._waker).log_level)
        return replace(deployment, exceptions={**deployment.exceptions, self._waker: plain})

    # What a stage waits for.

    async def _link_not_awake(self, routers: Collection[int]) -> str | None:
        for (router, interface), state in (await self._link_states(routers)).items():
            if state not in ("awake", "failed"):
                return f"{interface} of {self._backend.deployment.network.names[router]} has not woken"
        return None

    async def _link_not_up(self) -> str | None:
        deployment, state = self._backend.deployment, await self._backend.snapshot()
        wiring = Wiring(deployment.network)
        for link, said in await self._said_of(deployment.joining.links.intersection(wiring.reliable(state))):
            if said in (None, "failed"):
                return f"{deployment.network.link_name(link)} has no adjacency"
        return None

    async def _router_out_of_reach(self) -> str | None:
        deployment = self._backend.deployment
        state: Snapshot = await self._backend.snapshot()
        if dead := [router for router in deployment.joining.routers if not state.running[router]]:
            return f"the daemon of {deployment.network.names[dead[0]]} is not running"
        return stranded(Wiring(deployment.network.without(deployment.leaving), deployment.ipv6), state)

    async def _router_not_withdrawn(self) -> str | None:
        deployment, state = self._backend.deployment, await self._backend.snapshot()
        left = [deployment.network.names[router] for router in deployment.leaving.routers if state.running[router]]
        return f"{left[0]} has not withdrawn" if left else None

    async def _link_not_drained(self) -> str | None:
        deployment = self._backend.deployment
        for link, said in await self._said_of(deployment.leaving.links):
            if said is not None:
                return f"traffic has not left {deployment.network.link_name(link)}"
        return None

    async def _scheme_not_started(self) -> str | None:
        for router, scheme in (await self._ask(self._restarted, "scheme")).items():
            if scheme["failure"] == RESTARTING:
                return f"{self._backend.deployment.network.names[router]} has not started its scheme"
        return None

    async def _said_of(self, links: Iterable[int]) -> list[tuple[int, str | None]]:
        """Each link with its state at each end: None where no daemon runs, or it has no such interface."""
        wiring = Wiring(self._backend.deployment.network)
        ends = [(link, *wiring.ends[2 * link + end]) for link in links for end in (0, 1)]
        states = await self._link_states({router for _, router, _ in ends})
        return [(link, states.get((router, port_name(port)))) for link, router, port in ends]

    async def _link_states(self, routers: Collection[int]) -> dict[tuple[int, str], str]:
        said = await self._ask(routers, "power")
        return {(router, link["interface"]): link["state"] for router in said for link in said[router]["links"]}

    async def _ask(self, routers: Collection[int], topic: str) -> dict[int, dict[str, Any]]:
        answers = {}

        async def ask(router: int) -> None:
            with suppress(BadInput, LabFailure):  # its daemon is not running
                answers[router] = await self._backend.show(router, topic)

        await asyncio.gather(*map(ask, routers))
        return answers

    async def _until(self, obstacle: _Obstacle) -> None:
        backend = self._backend
        patience = 10 * backend.deployment.timers.recovery
        began = backend.now
        while cause := await obstacle():
            if backend.now > began + patience:
                raise LabFailure(f"the change is only partly made: after {patience:.0f} s, {cause}; apply it again")
            await self._wait(max(_POLL, (backend.now - began) / 10))

    async def _await_still_routes(self) -> None:
        """Some schemes never leave their routes alone, so this gives up after a recovery window."""
        backend, timers = self._backend, self._backend.deployment.timers
        still = max(_STILL, 4 * timers.coalesce)
        give_up, changed_at = backend.now + timers.recovery, backend.now
        changes = await backend.route_changes()
        while backend.now < min(changed_at + still, give_up):
            await self._wait(still / 4)
            before, changes = changes, await backend.route_changes()
            if changes != before:
                changed_at = backend.now


def _peak_utilization(wiring: Wiring, links: Collection[int], matrix: Matrix) -> float:
    without = frozenset(wiring.links).difference(links)
    load = spf_load(topology_of(wiring.network), matrix, without).ravel()
    return float(np.max(load / wiring.capacity, initial=0.0))
