"""Keep a tree of the fastest links awake, and let the others sleep for as long as the traffic fits on it."""

from typing import Annotated, Any

from msgspec import Meta

from routerd.schemes import Parameters, Scheme, shortest_paths


class BackboneParameters(Parameters, frozen=True):
    sleep_below: Annotated[float, Meta(gt=0, le=1, description="Sleep if the tree would stay under this load.")] = 0.4
    wake_above: Annotated[float, Meta(gt=0, le=1, description="Wake when the tree's load passes this.")] = 0.6

    def __post_init__(self) -> None:
        if self.sleep_below >= self.wake_above:
            raise ValueError("sleep_below must be less than wake_above, or links would flap")


class Backbone(Scheme[BackboneParameters]):
    """Each router runs one. They need no messages to agree: all hold the same topology and flooded demand."""

    parameter_type = BackboneParameters
    floods_demand = True
    peak = 0.0

    def on_sample(self) -> None:
        plan = self.host.plan
        topology = plan.topology
        links = range(len(topology.links))
        fastest_first = sorted(links, key=lambda link: -topology.capacity[2 * link])
        spare = frozenset(links) - topology.held - topology.spanning_forest([*topology.held, *fastest_first])

        load = shortest_paths(topology, spare).load(self.host.demands())
        self.peak = float(max(load / topology.capacity, default=0))
        limit = self.parameters.wake_above if plan.avoided else self.parameters.sleep_below
        fits = self.peak < limit

        def why(link: int) -> str:
            if link not in spare:
                return "it is in the tree"
            return f"the tree's load is {self.peak:.0%}, {'under' if fits else 'over'} {limit:.0%}"

        self.host.allow_sleep(spare if fits else (), why)

    def describe(self) -> dict[str, Any]:
        return {"tree_load": self.peak}
