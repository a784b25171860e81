"""What the page tells of a link, a router or a path that has been picked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from msgspec import Struct

from lab.backend import Snapshot
from lab.dataplane.trace import Trail, trace_paths
from lab.dataplane.wiring import Wiring, label_target
from lab.errors import BadInput, LabFailure
from lab.model.deployment import port_name, router_address
from lab.model.network import ANY_EXIT
from lab.text import brief, printable
from lab.view.news import Moment, link_title
from lab.view.orders import LinkOrder, Order, RouterOrder, UplinkOrder, command, command_of, step_of
from lab.view.subject import End, Sight, Subject
from routerd.model.actions import Route
from routerd.model.events import PortStatus

_SILENT = End("unknown", "its daemon has said nothing of it")


class Action(Struct):
    label: str
    command: str
    order: Order


class Table(Struct):
    title: str
    command: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __post_init__(self) -> None:
        self.rows = [[printable(cell) for cell in row] for row in self.rows]


class Details(Struct):
    title: str
    facts: Sequence[tuple[str, str]]
    actions: Sequence[Action] = ()
    tables: Sequence[Table] = ()
    path: Sequence[int] = ()
    """This and the next are links for the map to mark."""
    backup: Sequence[int] = ()

    def __post_init__(self) -> None:
        self.title = printable(self.title)
        self.facts = [(printable(term), printable(value)) for term, value in self.facts]


async def link_details(subject: Subject, sight: Sight, index: int) -> Details:
    wiring, network = sight.wiring, sight.wiring.network
    if index not in wiring.links:
        raise BadInput(f"there is no link {index}")
    link, title = network.links[index], link_title(network, index)
    if index in sight.moment.absent:
        return Details(title, [("State", "not part of the network")])
    facts = [("State", _link_state(sight, index))]
    for router, port in wiring.ends[2 * index : 2 * index + 2]:
        end = (await subject.ends(router, sight.time)).get(port_name(port), _SILENT)
        facts.append((f"{network.names[router]}, {port_name(port)}", f"{end.state}: {end.reason}"))
    for near, rate in zip(link.ends, sight.load[index], strict=True):
        facts.append((f"From {network.names[near]}", f"{rate:,.1f} Mbit/s, {rate / link.capacity:.1%}"))
    weight = " and ".join(dict.fromkeys(f"{each:g}" for each in link.weight))
    facts.append(("Link", f"{link.capacity:,g} Mbit/s, weight {weight}, {1000 * link.delay:.3g} ms"))
    if link.bundle:
        members = [member for member in network.siblings(index) if member not in sight.moment.absent]
        awake = set(members).difference(sight.moment.asleep, sight.moment.failed)
        facts.append(("Bundle", f"{len(awake)} of its {len(members)} members are awake"))
    if link.groups:
        facts.append(("Groups", ", ".join(link.groups)))
    orders = [LinkOrder(index, "cut"), LinkOrder(index, "mute"), LinkOrder(index, "restore")]
    return Details(title, facts, _actions(subject, sight, orders))


def _link_state(sight: Sight, link: int) -> str:
    moment: Moment = sight.moment
    state = next(
        (state for state in ("failed", "asleep", "draining", "waking") if link in getattr(moment, state)), "awake"
    )
    if (wire := sight.state.wires[link]) != "intact" and not sight.caveat:
        state += f" ({wire})"
    return state + ("; exposed: its cut would need a wake-up" if link in moment.exposed else "")


async def router_details(subject: Subject, sight: Sight, router: int) -> Details:
    wiring, name = sight.wiring, _name(sight, router)
    if router in sight.moment.absent_routers:
        return Details(name, [("State", "not part of the network")])
    state = "no daemon" if router in sight.moment.stopped else "running"
    facts = [
        ("State", "powered off" if router in sight.state.unpowered else state),
        ("Address", router_address(router)),
    ]
    if sight.caveat:
        facts.append(("Routes", sight.caveat))
    ends = await subject.ends(router, sight.time)
    neighbors = [
        [_neighbor(wiring, router, port), port_name(port), ": ".join(ends.get(port_name(port), _SILENT))]
        for port, arc in enumerate(wiring.arcs[router])
        if arc // 2 not in sight.moment.absent
    ]
    try:
        scheme = [[key.replace("_", " "), brief(value)] for key, value in (await subject.scheme(router)).items()]
    except (BadInput, LabFailure) as error:
        scheme = [["unknown", str(error)]]

    def table(title: str, topic: str, head: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
        return Table(title, command("show", [subject.where, name, topic]), head, rows)

    tables = [
        table("Neighbors", "power", ["neighbor", "port", "link"], neighbors),
        table("Routes and backups", "routes", ["to", "by", "backup"], sorted(_routes(sight, router))),
        table("Scheme" if subject.is_live else "Scheme, as the run ended", "scheme", [], scheme),
    ]
    orders: list[RouterOrder | UplinkOrder] = [RouterOrder(router, "stop"), RouterOrder(router, "start")]
    if router in wiring.network.exits:
        facts.append(("Exit", f"its uplink is {'down' if router in sight.moment.exits_down else 'up'}"))
        orders += [UplinkOrder(router, "down"), UplinkOrder(router, "up")]
    return Details(name, facts, _actions(subject, sight, orders), tables)


def _routes(sight: Sight, router: int) -> Iterator[list[str]]:
    """As its kernel holds them."""
    wiring, state = sight.wiring, sight.state
    for table, remark in ((state.routes[router], ""), (state.ingress[router], ", entering here")):
        for prefix, route in table.items():
            if prefix in wiring.owner:
                destination = wiring.network.target_name(wiring.owner[prefix]) + (" (IPv6)" if ":" in prefix else "")
                yield [destination + remark, _next_hops(wiring, router, route), _backup(wiring, router, route)]


def _next_hops(wiring: Wiring, router: int, route: Route) -> str:
    total = sum(hop.weight for hop in route.hops)
    hops = [
        (f"path {hop.label}" if hop.label else _neighbor(wiring, router, hop.port))
        + (f" {hop.weight / total:.0%}" if len(route.hops) > 1 else "")
        for hop in route.hops
    ]
    return ", ".join(hops) or ("none: it discards" if route.backup is None else "its backup")


def _backup(wiring: Wiring, router: int, route: Route) -> str:
    if route.bypass:
        return f"bypass to {wiring.network.names[label_target(route.bypass)[1]]}"
    if route.backup is not None:
        return _neighbor(wiring, router, route.backup)
    return "each other" if len(route.hops) > 1 else "none"


def _neighbor(wiring: Wiring, router: int, port: int) -> str:
    return wiring.network.names[wiring.ends[wiring.arcs[router][port] ^ 1][0]]


def path_details(subject: Subject, sight: Sight, source: int, target: int) -> Details:
    """The backup for a link is where the kernels would send the traffic at once, before any daemon has acted."""
    wiring, state, names = sight.wiring, sight.state, [_name(sight, source), _name(sight, target)]
    trails = trace_paths(wiring, state, source, target)
    detours = {
        hop.link: trace_paths(wiring, _after_cut(wiring, state, hop.link), source, target) for hop in trails[0].hops
    }
    paths = [[f"{trail.share:.0%}", _spell(trail)] for trail in trails]
    backups = [[link_title(wiring.network, link), _spell(_worst(ways))] for link, ways in detours.items()]
    at = [] if subject.is_live else ["--at", f"{sight.time:.3f}"]
    return Details(
        " → ".join(names),
        [
            ("On the map", "a solid band is the path, a broken one its backups"),
            *([("Routes", sight.caveat)] if sight.caveat else []),
        ],
        tables=[
            Table("Path", command("trace", [subject.where, *names], at), ["share", "way"], paths),
            Table("Backups", "", ["after a cut of", "the kernels use"], backups),
        ],
        path=_links_on(trails),
        backup=_links_on([_worst(ways) for ways in detours.values()]),
    )


def _after_cut(wiring: Wiring, state: Snapshot, link: int) -> Snapshot:
    ports = [list(statuses) for statuses in state.ports]
    for router, port in wiring.ends[2 * link : 2 * link + 2]:
        ports[router][port] = PortStatus.NO_CARRIER
    return replace(state, ports=ports)


def _worst(trails: Sequence[Trail]) -> Trail:
    """One that fails, or else one that takes a backup, or else the busiest."""
    return max(trails, key=lambda trail: (trail.outcome != "delivered", any(hop.backup for hop in trail.hops)))


def _links_on(trails: Sequence[Trail]) -> list[int]:
    return sorted({hop.link for trail in trails for hop in trail.hops})


def _spell(trail: Trail) -> str:
    """A double arrow is a hop inside a tunnel."""
    hops = (f" {'⇒' if hop.label else '→'} {name}" for hop, name in zip(trail.hops, trail.routers[1:], strict=True))
    return trail.routers[0] + "".join(hops) + ("" if trail.outcome == "delivered" else f": {trail.outcome}")


def _name(sight: Sight, router: int) -> str:
    network = sight.wiring.network
    if router >= sight.wiring.size or (router == ANY_EXIT and not network.exits):
        raise BadInput(f"there is no router {router}")
    return network.target_name(router)


def _label(order: LinkOrder | RouterOrder | UplinkOrder) -> str:
    return f"Uplink {order.action}" if isinstance(order, UplinkOrder) else order.action.title()


def _actions(subject: Subject, sight: Sight, orders: Sequence[LinkOrder | RouterOrder | UplinkOrder]) -> list[Action]:
    if not subject.is_live:
        return []
    network = sight.wiring.network
    return [Action(_label(order), command_of(step_of(order, network), subject.where), order) for order in orders]
