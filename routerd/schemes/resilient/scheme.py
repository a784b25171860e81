"""The scheme on each router. Only the coordinator plans; forwarding is plain IP over the links left awake."""

from routerd.routing.topology import Topology
from routerd.runtime.link_removal import PlainLinkRemoval
from routerd.runtime.scheme import Host
from routerd.schemes.resilient.planner import Planner, ResilientParameters


class Resilient(PlainLinkRemoval[ResilientParameters]):
    """Saves the most watts at which any one failure, with nothing woken, splits nothing and overloads nothing."""

    parameter_type = ResilientParameters

    def __init__(self, host: Host, parameters: ResilientParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization, parameters.memory)

    def planner_for(self, topology: Topology) -> Planner:
        return Planner(topology, self.parameters, self.overload())
