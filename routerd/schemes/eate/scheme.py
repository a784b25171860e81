"""Joins a router's three parts in EATe: the ingress, the relay, and the grants that let emptied links sleep."""

from typing import Any

from msgspec.structs import asdict

from routerd.model.config import Port
from routerd.routing.topology import LinkId
from routerd.runtime.grants import Grants
from routerd.runtime.scheme import Host, Scheme
from routerd.schemes.eate.flows import WHOLE, Flow, Option
from routerd.schemes.eate.ingress import Ingress
from routerd.schemes.eate.messages import Announce, Batch, Collect, Feedback, Message
from routerd.schemes.eate.parameters import EateParameters


class Eate(Scheme[EateParameters]):
    """Each ingress shifts its traffic among explicit paths, to empty links or routers or to lower link rates."""

    parameter_type = EateParameters
    why_no_planner = "its routers come to a plan by exchanging messages over many rounds"
    message_type = Batch
    steers = True
    measures_demand = True

    def __init__(self, host: Host, parameters: EateParameters) -> None:
        super().__init__(host, parameters)
        self._ingress = Ingress(host, parameters, self._report)
        self._grants = None if parameters.mode == "rates" else Grants(host, parameters.max_utilization)
        self.floods_load = self._grants is not None  # For the router's own wake-up on overload; EATe never reads it.
        self._wanted: set[LinkId] = set()
        self._asleep = False

    def on_plan(self) -> None:
        self._ingress.on_plan()
        self.on_flood()

    def on_flood(self) -> None:
        if self._grants:
            self._grants.review()

    def on_sample(self) -> None:
        self._ingress.on_sample()
        self._report()
        if self.parameters.mode == "routers":
            self._note_router_sleep()

    def on_message(self, port: Port, message: Batch) -> None:
        for each in message:
            self._ingress.relay.receive(port, each)

    def explain(self, message: Message) -> object:
        """With the ingress by its name."""
        if isinstance(message, Feedback):
            return asdict(message) | {"announce": self.explain(message.announce)}
        topology = self.host.plan.topology
        if isinstance(message, Collect | Announce) and message.ingress in topology.number:
            return asdict(message) | {"ingress": topology.routers[topology.number[message.ingress]].name}
        return message

    def _report(self) -> None:
        if not self._grants:
            return
        plan, wanted = self.host.plan, set[LinkId]()
        for wish in self._ingress.planner.wishes.values():
            for link in sorted(wish.links):
                if (name := plan.topology.link_id(link)) not in self._wanted | wanted and link in plan.avoided:
                    self.host.log("info", "eate.wake_asked", link=plan.topology.link_name(link), reason=wish.reason)
                wanted.add(name)
        self._wanted = wanted
        self._grants.report(self._ingress.relay.idle_ports(), wanted)

    def _note_router_sleep(self) -> None:
        """A sleeping router is one that carries nothing. The grants leave it the stand-by link that rule S2 needs."""
        relay, topology = self._ingress.relay, self.host.plan.topology
        working = {topology.arcs[arc].port for arc, _ in topology.leaving[topology.number[self.host.config.id]]}
        asleep = bool(working) and working <= set(relay.idle_ports()) and not relay.router.total.shares
        if asleep != self._asleep:
            self._asleep = asleep
            reason = "no traffic enters, leaves or crosses it" if asleep else "it has traffic to carry"
            self.host.log("info", "router.asleep" if asleep else "router.awake", reason=reason)

    def describe(self) -> dict[str, Any]:
        ingress = self._ingress
        return {
            "mode": self.parameters.mode,
            "rounds": ingress.rounds,
            "round_seconds": ingress.period,
            **({"router": "asleep" if self._asleep else "awake"} if self.parameters.mode == "routers" else {}),
            **(self._grants.describe() if self._grants else {}),
            "paths": [
                self._describe_path(flow, option)
                for _, flow in sorted(ingress.flows.items())
                for option in (*flow.paths, flow.plain)
                if option.path or option.shares
            ],
            "feedback": [
                {"link": "→".join(self._names((arc,))), "announced_mbps": announced, "allowed_mbps": allowed}
                for arc, (announced, allowed) in sorted(ingress.feedback.items())
            ],
            "ports": ingress.relay.describe(),
        }

    def _describe_path(self, flow: Flow, option: Option) -> dict[str, Any]:
        survey, topology = self._ingress.survey, self._ingress.survey.topology
        steered = self.host.steered(flow.destination) or {(): 1.0}
        return {
            "destination": topology.routers[topology.number[flow.destination]].name,
            "path": "→".join(self._names(option.arcs)) if option.path else "plain IP",
            "awake": option.awake,
            "mbps": flow.rate * option.shares / WHOLE,
            "share": option.shares / WHOLE,
            "installed": steered.get(option.path, 0.0),
            "mark": survey.path_mark(option) if option.path and survey.knows(option) else None,
            "price": survey.prices(flow).get(option),
        }

    def _names(self, arcs: tuple[int, ...]) -> list[str]:
        topology = self._ingress.survey.topology
        return [topology.routers[router].name for router in (topology.tail[arcs[0]], *topology.head[list(arcs)])]
