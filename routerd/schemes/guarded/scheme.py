"""The scheme on each router. Only the coordinator plans; forwarding is plain IP over the links left awake."""

from routerd.routing.topology import Topology
from routerd.runtime.link_removal import PlainLinkRemoval
from routerd.runtime.scheme import Host
from routerd.schemes.guarded.planner import GuardedParameters, Planner


class Guarded(PlainLinkRemoval[GuardedParameters]):
    """Saves the most watts that plain shortest paths allow, within a cap, a stretch bound and protection."""

    parameter_type = GuardedParameters

    def __init__(self, host: Host, parameters: GuardedParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization, parameters.memory)

    def planner_for(self, topology: Topology) -> Planner:
        return Planner(topology, self.parameters, self.overload(), self.slow_ports)
