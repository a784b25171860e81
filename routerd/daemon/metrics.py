"""Prometheus metrics, over HTTP. Imported only by a daemon whose configuration asks for them."""

import asyncio
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial
from http import HTTPStatus

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from routerd.daemon.config import split_endpoint
from routerd.daemon.control import MAX_REQUEST, conversations
from routerd.daemon.log import LogWriter
from routerd.linux.kernel import Kernel
from routerd.model.actions import DISCARD, SetInterface
from routerd.model.config import Interface, Port
from routerd.model.events import Event, PortChanged, PortStatus
from routerd.planning.cards import card_watts
from routerd.protocol.neighbor import State
from routerd.router.companion import Companion
from routerd.router.core import Router
from routerd.sleep.link import LinkState

_MEGABIT = 125_000
"""In bytes, which is Prometheus's unit."""

_Samples = Iterable[tuple[Sequence[str], float]]


class EnergyAccount:
    """What the line cards draw and save, from their configured watts and what the kernel says of the ports."""

    def __init__(self, interfaces: Sequence[Interface], clock: Callable[[], float]) -> None:
        self._cards = {port: interface.card for port, interface in enumerate(interfaces)}
        self.asleep: set[Port] = set()
        self.sleeps: Counter[Port] = Counter()
        self.wakes: Counter[Port] = Counter()
        self.watts = self.awake_watts = self._draw(())
        self._clock, self._changed_at, self._saved = clock, clock(), 0.0

    @property
    def joules_saved(self) -> float:
        return self._saved + (self.awake_watts - self.watts) * (self._clock() - self._changed_at)

    def observe(self, event: Event | SetInterface) -> None:
        if isinstance(event, SetInterface):
            self._saved, self._changed_at = self.joules_saved, self._clock()
            if event.interface:
                self._cards[event.port] = event.interface.card
            else:
                del self._cards[event.port], self.sleeps[event.port], self.wakes[event.port]
                self.asleep.discard(event.port)
            self.watts, self.awake_watts = self._draw(self.asleep), self._draw(())
        elif isinstance(event, PortChanged) and (event.status is PortStatus.ASLEEP) != (event.port in self.asleep):
            self._saved, self._changed_at = self.joules_saved, self._clock()
            (self.wakes if event.port in self.asleep else self.sleeps)[event.port] += 1
            self.asleep ^= {event.port}
            self.watts = self._draw(self.asleep)

    def _draw(self, asleep: Container[Port]) -> float:
        return card_watts((0, port, card) for port, card in self._cards.items() if port not in asleep)


class RouterMetrics(Collector):
    def __init__(self, router: Router, kernel: Kernel, energy: EnergyAccount, journal: LogWriter) -> None:
        self._router, self._kernel, self._energy, self._journal = router, kernel, energy, journal
        self._drops: dict[str, tuple[int, int]] = {}

    async def scrape(self) -> bytes:
        self._drops = await self._kernel.drops()
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_router()
        yield from self._of_links()
        yield from self._of_energy()
        yield from self._of_drops()
        if isinstance(self._router, Companion):
            yield from self._of_ospf(self._router)

    def _of_router(self) -> Iterator[Metric]:
        router, config = self._router, self._router.config
        identity = [((config.name, str(config.id), config.scheme), 1)]
        yield _gauge("info", "This router and its scheme.", identity, "router", "id", "scheme")
        yield _gauge("routers", "Routers in the topology.", len(router.installer.plan.topology.routers))
        routed = sum(route != DISCARD for route in router.table.routes.values())
        yield _gauge("destinations", "Destinations that this router has a route to.", routed)
        yield _gauge("fallback", "1 while shortest paths stand in for the scheme.", router.installer.plan.fallback)
        yield _gauge("loop_lag_seconds", "How late the daemon runs for lack of CPU.", router.loop_lag.lag)
        yield _counter("route_changes", "Changes of a destination's route.", router.table.changes)

    def _of_links(self) -> Iterator[Metric]:
        router, ends = self._router, self._router.power.attached
        neighbors = [
            ((end.interface.name, router.database.name(end.neighbor.router) or "", state), end.neighbor.state is state)
            for end in ends
            for state in State
        ]
        states = [((end.interface.name, state), end.state is state) for end in ends for state in LinkState]
        yield _gauge("neighbor_state", "1 for the adjacency's state.", neighbors, "interface", "neighbor", "state")
        yield _gauge("link_state", "1 for the link's state.", states, "interface", "state")
        load = self._by_port(lambda port: router.host.measured.load[port] * _MEGABIT)
        capacity = self._by_port(lambda port: router.config.interfaces[port].capacity * _MEGABIT)
        yield _gauge("link_load_bytes_per_second", "Sent in the last sample.", load, "interface")
        yield _gauge("link_capacity_bytes_per_second", "As configured.", capacity, "interface")

    def _of_energy(self) -> Iterator[Metric]:
        energy = self._energy
        sleeps, wakes = self._by_port(energy.sleeps.__getitem__), self._by_port(energy.wakes.__getitem__)
        yield _gauge("power_watts", "What the line cards draw, by their configured watts.", energy.watts)
        yield _gauge("awake_power_watts", "What they would draw with no port asleep.", energy.awake_watts)
        yield _counter("energy_saved_joules", "The difference, summed over time.", energy.joules_saved)
        yield _counter("link_sleeps", "Times that the interface went to sleep.", sleeps, "interface")
        yield _counter("link_wakes", "Times that it left sleep.", wakes, "interface")

    def _of_ospf(self, router: Companion) -> Iterator[Metric]:
        observer, ends = router.observer, router.power.ends
        raised = self._by_port(lambda port: router.ospf.raised(ends[port]) or 0)
        yield _gauge("frr_up", "1 while ospfd answers, and the kernel follows its database.", not router.ospf.trouble)
        yield _gauge("link_raised_cost", "The cost in place of the operator's, or 0.", raised, "interface")
        if router.config.observe:
            asleep, sleeps = self._by_port(observer.asleep.__contains__), self._by_port(observer.sleeps.__getitem__)
            yield _gauge("link_would_sleep", "1 while the link would be asleep.", asleep, "interface")
            yield _counter("link_would_have_slept", "Times that it would have gone to sleep.", sleeps, "interface")
            yield _gauge("would_save_watts", "What the line cards would save.", observer.watts)
            yield _counter("would_have_saved_joules", "The same, summed over time.", observer.joules)

    def _of_drops(self) -> Iterator[Metric]:
        speaker = self._router.speaker
        by_interface = [
            ((name, direction), count)
            for name, counts in self._drops.items()
            for direction, count in zip(("in", "out"), counts, strict=True)
        ]
        yield _counter("interface_drops", "Packets that the kernel dropped.", by_interface, "interface", "direction")
        yield _counter("datagrams_sent", "Datagrams of the protocol, handed to the kernel.", speaker.sent)
        yield _counter("datagrams_unsent", "Those that it did not take.", self._kernel.unsent)
        yield _counter("datagrams_received", "Datagrams of the protocol that arrived.", speaker.received)
        yield _counter("datagrams_dropped", "Those that were refused.", _labelled(speaker.dropped), "kind")
        yield _counter("log_lines_dropped", "Lines that the log could not take.", self._journal.dropped)

    def _by_port(self, value: Callable[[Port], float]) -> _Samples:
        return [((end.interface.name,), value(end.port)) for end in self._router.power.attached]


def _labelled(counts: Mapping[str, int]) -> _Samples:
    return [((label,), count) for label, count in sorted(counts.items())]


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily], name: str, about: str, samples: float | _Samples, *labels: str
) -> Metric:
    family = kind(f"routerd_{name}", about, labels=labels)
    for values, sample in samples if isinstance(samples, Iterable) else [((), samples)]:
        family.add_metric([value.encode(errors="replace").decode() for value in values], float(sample))
    return family


_gauge, _counter = partial(_family, GaugeMetricFamily), partial(_family, CounterMetricFamily)


@asynccontextmanager
async def serve_metrics(endpoint: str, metrics: RouterMetrics) -> AsyncIterator[None]:
    """In the router's own loop, so a scrape sees one instant. The library's server has a thread for each client."""

    async def reply(reader: asyncio.StreamReader, _: asyncio.StreamWriter) -> bytes:
        try:
            method, target, _version = (await reader.readline()).split()
            while (await reader.readline()).strip():  # no header matters
                pass
        except ValueError:
            return _response(HTTPStatus.BAD_REQUEST)
        if target.partition(b"?")[0] != b"/metrics":
            return _response(HTTPStatus.NOT_FOUND, b"The metrics are at /metrics.\n")
        if method != b"GET":
            return _response(HTTPStatus.NOT_IMPLEMENTED)
        return _response(HTTPStatus.OK, await metrics.scrape())

    server = await asyncio.start_server(conversations(reply), sock=_bind(endpoint), limit=MAX_REQUEST)
    try:
        yield
    finally:
        server.close()


def _response(status: HTTPStatus, body: bytes = b"") -> bytes:
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
        f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
    )
    return head.encode() + body


def _bind(endpoint: str) -> socket.socket:
    address, port = split_endpoint(endpoint)
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        return socket.create_server((str(address), port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise OSError(f"metrics cannot be served at {endpoint}: {cause}") from None
