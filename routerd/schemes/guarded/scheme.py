"""The scheme on each router. Only the coordinator plans; forwarding is plain IP over the links left awake."""

from routerd.runtime.link_removal import PlainLinkRemoval
from routerd.runtime.scheme import Host
from routerd.schemes.guarded.planner import GuardedParameters, Planner


class Guarded(PlainLinkRemoval[GuardedParameters]):
    """Saves the most watts that plain shortest paths allow, within a cap, a stretch bound and protection."""

    parameter_type = GuardedParameters
    planner_type = Planner

    def __init__(self, host: Host, parameters: GuardedParameters) -> None:
        super().__init__(host, parameters, parameters.max_utilization, parameters.memory)
