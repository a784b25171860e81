"""The Topology Zoo's largest network, with 754 routers, in the simulator. With --quick, its second largest."""

from concurrent.futures import ThreadPoolExecutor

from scripts.benchmarks._release import released_row
from scripts.benchmarks.simulator import cost_of
from scripts.figures import Report


def run(report: Report) -> None:
    name = "Cogentco" if report.quick else "Kdl"
    file = report.data.resolve() / "topology-zoo" / f"{name}.graphml"
    with ThreadPoolExecutor() as pool:  # side by side, so that both meet the same machine
        released = pool.submit(released_row, "simulator", "cost_of", file)
        rows = {"this tree": cost_of(file), "the release": released.result()}
    report.table(f"{name} in the simulator with SPEED", [{"code": code} | row for code, row in rows.items()])
