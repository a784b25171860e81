"""Measures each contender in turn on one fabric. It runs as the first process of namespaces of its own."""

import os
import pickle
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from lab.backend import Lossy, Wire
from lab.emulator.fabric.network import Fabric
from lab.emulator.frr.programs import prepare_mounts
from lab.emulator.system.namespaces import isolated
from lab.emulator.system.worker import Worker
from lab.errors import LabFailure
from lab.model.network import Network
from scripts.benchmarks._peers import probe, truth
from scripts.benchmarks._peers.contenders import Bird, Contender, Forked, Frr, FrrBfd, FrrIsis, Separate
from scripts.benchmarks._peers.saturation import saturate
from scripts.benchmarks._usage import cpu_seconds, pss_bytes

CONTENDERS = {
    "routerd": Forked,
    "routerd, not forked": Separate,
    "FRR": Frr,
    "FRR with BFD": FrrBfd,
    "FRR IS-IS with LFA": FrrIsis,
    "BIRD": Bird,
}

_SAME_KERNEL_FOR_ALL = {
    "ipv4/conf/all/ignore_routes_with_linkdown": 1,
    "ipv4/fib_multipath_hash_policy": 3,
    "ipv4/fib_multipath_hash_fields": 0x37,
    "ipv4/igmp_max_memberships": 1024,  # OSPF joins a group on each interface
}
_SETTLE = 2.0
_LEFT_ALONE = 0.2
"""Seconds after a cut in which nothing polls the kernels."""
_NOTICED = 0.5
"""The same, after a silent failure."""
_PROBES_TRUSTED = 1.0
_KERNEL_ALONE = 0.04
_CALM_CORES = 0.4


@dataclass(frozen=True)
class Job:
    starts: int = 1
    quiet: float = 0.0
    """Seconds over which to measure CPU time."""
    cuts: int = 0
    """How many links to cut, from an order that is the same for every contender."""
    control: bool = False
    """Whether to cut them again with the daemons killed, to see what the kernel's backups lose by themselves."""
    silences: int = 0
    """How many links are to drop all packets and keep their carrier: once both ways, and once one way."""
    saturation: float = 0.0
    """Seconds for which to flood the links. It spoils the fabric for other jobs."""


@dataclass(frozen=True)
class Start:
    """Seconds from the first process's start."""

    warm: float | None
    """Until the parent had done its imports."""
    routed: float
    shortest: float


@dataclass(frozen=True)
class Outage:
    cut: int
    """The place of the cut in the order."""
    flow: probe.Flow
    backed_up: bool
    """Whether the kernel before the cut held a backup."""
    lost: int
    lost_later: int
    """Of the packets sent once the cut was complete."""
    seconds: float
    cutting: float
    """Seconds that the lab took to make the cut."""


@dataclass
class Figures:
    starts: list[Start] = field(default_factory=list)
    megabytes: float = 0.0
    """PSS per router."""
    cores: float = 0.0
    profile: Counter[str] = field(default_factory=Counter)
    """Of routerd when quiet. It is taken after `cores`, as sampling has a cost."""
    outages: list[Outage] = field(default_factory=list)
    work: list[float] = field(default_factory=list)
    """CPU seconds that all the daemons together spent on each cut."""
    control: list[Outage] = field(default_factory=list)
    both_ways: list[Outage] = field(default_factory=list)
    one_way: list[Outage] = field(default_factory=list)
    """Of silent failures."""
    losses: Counter[str] = field(default_factory=Counter)
    """Of adjacencies, under saturation."""


def measure(network: Network, jobs: Mapping[str, Job]) -> dict[str, Figures]:
    with TemporaryDirectory() as folder:
        file = Path(folder, "exchange")
        file.write_bytes(pickle.dumps((network, jobs)))
        program = f"import {__name__} as trial; trial.main()"
        command = [*isolated(), "--mount-proc", sys.executable, "-c", program, file]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        if subprocess.run(
            command, stdout=subprocess.DEVNULL, cwd=Path(__file__).parents[3], env=environment
        ).returncode:
            raise LabFailure(f"the trial on {network.name} failed")
        figures: dict[str, Figures] = pickle.loads(file.read_bytes())
        return figures


def main() -> None:
    file = Path(sys.argv[1])
    network, jobs = pickle.loads(file.read_bytes())
    if any(name.startswith("FRR") for name in jobs):
        prepare_mounts(file.parent)
    with Fabric(network) as fabric:
        for node in fabric.routers:
            node.namespace.set_sysctls(_SAME_KERNEL_FOR_ALL)
        trial = _Trial(fabric)
        figures = {name: trial.run(CONTENDERS[name](fabric, file.parent), job) for name, job in jobs.items()}
    file.write_bytes(pickle.dumps(figures))


class _Trial:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric, self._network = fabric, fabric.network
        self._prober = Worker("probe", partial(probe.serve, fabric))
        self._kernels = truth.Kernels(fabric)
        self._intact = truth.tables(self._network)

    def run(self, contender: Contender, job: Job) -> Figures:
        figures = Figures()
        for _ in range(job.starts):
            contender.stop()
            figures.starts.append(self._start(contender))
        time.sleep(max(_SETTLE, contender.rest) if job.quiet or job.cuts or job.silences or job.saturation else 0.5)
        pids = contender.pids()
        figures.megabytes = sum(map(pss_bytes, pids)) / len(self._network.routers) / 1e6
        if job.quiet:
            figures.cores = _cores(pids, job.quiet)
            if isinstance(contender, Forked):
                figures.profile = contender.profile(2 * job.quiet)
        if job.saturation and isinstance(contender, Separate):
            saturate(self._fabric, job.saturation)
            figures.losses = contender.lost_adjacencies()
        if job.cuts:
            self._cut_links(contender, job.cuts, figures)
        figures.both_ways = list(self._silence_links(contender, job.silences, both_ways=True))
        figures.one_way = list(self._silence_links(contender, job.silences, both_ways=False))
        self._kernels.wait(self._intact, contender.check)
        if job.control:
            _wait_for_calm(pids)
            contender.kill()
            figures.control = list(self._cut_unattended(job.cuts))
        contender.stop()
        return figures

    def _start(self, contender: Contender) -> Start:
        began = time.monotonic()
        contender.start()
        routed = self._kernels.wait(self._intact, contender.check, exact=False)
        shortest = self._kernels.wait(self._intact, contender.check)
        return Start(contender.warm_at and contender.warm_at - began, routed - began, shortest - began)

    def _cuts(self, most: int) -> Iterator[tuple[int, tuple[int, list[probe.Flow]]]]:
        chance = random.Random(0)
        order = [(link, probe.flows_over(self._network, link, chance)) for link in range(len(self._network.links))]
        chance.shuffle(order)
        return enumerate([(link, flows) for link, flows in order if flows][:most])

    def _cut_links(self, contender: Contender, most: int, figures: Figures) -> None:
        pids, changed_at = contender.pids(), [0.0] * len(self._network.routers)
        for cut, (link, flows) in self._cuts(most):
            ends, repaired = self._network.links[link].ends, truth.tables(self._network, without=link)
            time.sleep(max(0, max(changed_at[end] for end in ends) + contender.rest - time.monotonic()))
            _wait_for_calm(pids)
            backed_up, used = self._backed_up(flows), sum(map(cpu_seconds, pids))
            span = self._begin_cut(link, flows)
            time.sleep(_LEFT_ALONE)
            self._kernels.wait(repaired, contender.check)
            _wait_for_calm(pids)  # for new backups
            figures.work.append(sum(map(cpu_seconds, pids)) - used)
            figures.outages += self._end_cut(cut, link, backed_up, span)
            changed_at[ends[0]] = changed_at[ends[1]] = self._kernels.wait(self._intact, contender.check)

    def _silence_links(self, contender: Contender, most: int, both_ways: bool) -> Iterator[Outage]:
        for cut, (link, (*_, flow)) in self._cuts(most):
            time.sleep(max(contender.rest, _PROBES_TRUSTED))
            one_way = Lossy(*(float(end == flow.tail) for end in self._network.links[link].ends))
            backed_up, span = self._backed_up([flow]), self._begin_cut(link, [flow], "muted" if both_ways else one_way)
            time.sleep(_NOTICED)
            self._kernels.wait(truth.tables(self._network, without=link), contender.check)
            yield from self._end_cut(cut, link, backed_up, span)
            self._kernels.wait(self._intact, contender.check)

    def _cut_unattended(self, most: int) -> Iterator[Outage]:
        for cut, (link, flows) in self._cuts(most):
            time.sleep(_KERNEL_ALONE)
            backed_up, span = self._backed_up(flows), self._begin_cut(link, flows)
            time.sleep(_KERNEL_ALONE)
            yield from self._end_cut(cut, link, backed_up, span)

    def _backed_up(self, flows: list[probe.Flow]) -> dict[probe.Flow, bool]:
        return {flow: self._kernels.has_backup(flow.tail, flow.target) for flow in flows}

    def _begin_cut(self, link: int, flows: list[probe.Flow], wire: Wire = "cut") -> tuple[float, float]:
        """When the cut began, and when both ends had lost carrier."""
        self._prober.ask(flows)
        time.sleep(10 * probe.INTERVAL)
        with probe.ahead_of_daemons():
            began = time.monotonic()
            self._fabric.set_wire(link, wire)
            return began, time.monotonic()

    def _end_cut(self, cut: int, link: int, flows: dict[probe.Flow, bool], span: tuple[float, float]) -> list[Outage]:
        time.sleep(10 * probe.INTERVAL)
        outcomes: list[probe.Outcome] = self._prober.ask("stop")
        self._fabric.set_wire(link, "intact")
        if not all(outcome.whole for outcome in outcomes):
            raise LabFailure(f"packets were lost before the cut of link {link}, or after its repair")
        began, done = span
        return [
            Outage(
                cut,
                flow,
                flows[flow],
                len(each.lost_at),
                sum(at > done for at in each.lost_at),
                each.seconds,
                done - began,
            )
            for flow, each in zip(flows, outcomes, strict=True)
        ]


def _wait_for_calm(pids: list[int]) -> None:
    """The primary routes may be back while the daemons are still busy with the last repair."""
    for _ in range(20):
        if _cores(pids, 0.1) < _CALM_CORES:
            return


def _cores(pids: list[int], seconds: float) -> float:
    used, since = sum(map(cpu_seconds, pids)), time.monotonic()
    time.sleep(seconds)
    return (sum(map(cpu_seconds, pids)) - used) / (time.monotonic() - since)
