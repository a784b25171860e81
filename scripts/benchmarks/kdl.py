"""The Topology Zoo's largest network, with 754 routers, in the simulator. With --quick, its second largest."""

from scripts.benchmarks.simulator import cost_of
from scripts.figures import Report


def run(report: Report) -> None:
    name = "Cogentco" if report.quick else "Kdl"
    file = report.data.resolve() / "topology-zoo" / f"{name}.graphml"
    report.table(f"{name} in the simulator with SPEED", [cost_of(file)])
