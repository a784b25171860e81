"""How each routing daemon is configured and started on a fabric."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from lab.emulator.fabric.layout import HOST_INTERFACE
from lab.emulator.fabric.network import Fabric
from lab.emulator.frr.config import Pace, as_text, brisk, ospfd_stanzas
from lab.emulator.frr.programs import FrrPrograms, frr_folder
from lab.emulator.system.namespaces import run_scripts, tool
from lab.errors import LabFailure
from lab.model.deployment import Deployment, router_address, timers_for
from routerd.daemon.config import DaemonConfig
from routerd.model.config import Card, RouterConfig
from scripts.benchmarks._peers import sampler

_FRR_AT_FULL_SPEED = 150
"""Routers. With its fastest timers, FRR does not converge on 250 that share two cores."""


class Contender:
    protocol: int
    """The mark on its routes."""
    rest = 0.0
    """Seconds that a router needs between two changes, to answer the second at full speed."""

    def __init__(self, fabric: Fabric, folder: Path) -> None:
        self.fabric, self.folder = fabric, folder
        cards = [(Card(), Card())] * len(fabric.network.links)
        self.configs = Deployment(
            fabric.network, cards, key=os.urandom(16).hex(), timers=timers_for(fabric.network)
        ).configs
        self.processes: list[subprocess.Popen[bytes]] = []
        self.warm_at: float | None = None

    def start(self) -> None:
        raise NotImplementedError

    def kill(self) -> None:
        """Their routes stay. This process is the init of all that it has started, so it reaps them all."""
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        for process in self.processes:
            process.communicate()
            with suppress(ChildProcessError):
                while True:
                    os.waitpid(-process.pid, 0)
        self.processes = []

    def stop(self) -> None:
        self.kill()
        flush = ["nexthop flush", f"route flush table all proto {self.protocol}"]
        run_scripts("ip", ((node.namespace, flush) for node in self.fabric.routers))

    def pids(self) -> list[int]:
        groups = {process.pid for process in self.processes}
        return [int(path.name) for path in Path("/proc").glob("[0-9]*") if os.getpgid(int(path.name)) in groups]

    def check(self) -> None:
        for process in self.processes:
            if process.poll() is not None:
                complaint = (self.folder / "errors").read_text(errors="replace").strip()[-400:]
                raise LabFailure(f"{str(process.args)[:120]} ended with status {process.returncode}: {complaint}")

    def _spawn(self, router: int, command: Sequence[object], output: int = subprocess.DEVNULL) -> None:
        with self.fabric.routers[router].namespace.entered(), (self.folder / "errors").open("ab") as errors:
            arguments = list(map(str, command))
            self.processes.append(subprocess.Popen(arguments, stdout=output, stderr=errors, process_group=0))


class Separate(Contender):
    """`routerd --config FILE` for each router, as on separate machines. A lab's timers, scheme spf."""

    protocol = 201

    def __init__(self, fabric: Fabric, folder: Path) -> None:
        super().__init__(fabric, folder)
        self.files = [folder / f"routerd{config.id}.json" for config in self.configs]
        for config, file in zip(self.configs, self.files, strict=True):
            daemon = DaemonConfig(
                **msgspec.structs.asdict(config),
                hosts=(HOST_INTERFACE,),
                log=str(file.with_suffix(".jsonl")),
                control=str(file.with_suffix(".socket")),
            )
            file.write_bytes(msgspec.json.encode(daemon))

    def start(self) -> None:
        for router, file in enumerate(self.files):
            self._spawn(router, [sys.executable, "-m", "routerd.daemon", "--config", file])

    def lost_adjacencies(self) -> Counter[str]:
        """By link and reason."""
        lines = [line for file in self.files for line in file.with_suffix(".jsonl").read_text().splitlines()]
        losses = [record for record in map(msgspec.json.decode, lines) if record["event"] == "neighbor.down"]
        return Counter(f"{each['router']} to {each['neighbor']}: {each['reason']}" for each in losses)


class Forked(Separate):
    """The same daemons, forked from one parent."""

    def start(self) -> None:
        pairs = zip((node.namespace.path for node in self.fabric.routers), self.files, strict=True)
        command = [sys.executable, "-m", f"{__package__}.fork_server", *(item for pair in pairs for item in pair)]
        self._spawn(0, command, subprocess.PIPE)
        output = self.processes[0].stdout
        self.warm_at = float(output.readline() or 0) if output else None

    def profile(self, seconds: float) -> Counter[str]:
        """Samples of all the daemons' CPU time, by module."""
        daemons = set(self.pids()) - {self.processes[0].pid}
        for pause in (seconds, 0):
            for pid in daemons:
                os.kill(pid, sampler.TOGGLE)
            time.sleep(pause)
        return Counter(line for file in self.files for line in Path(f"{file}{sampler.SUFFIX}").read_text().splitlines())


class Frr(Contender):
    """As in a lab with `--igp frr`, but with its fastest timers."""

    protocol = 188

    def __init__(self, fabric: Fabric, folder: Path) -> None:
        super().__init__(fabric, folder)
        errors = os.open(folder / "errors", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        # With next-hop objects, FRR 8.4 does not put an equal-cost hop back once its carrier returns.
        zebra = {"zebra": "no zebra nexthop kernel enable\n"}
        self.routers = [
            FrrPrograms(node.namespace, frr_folder(folder, config.id), zebra | self.files(config), errors)
            for node, config in zip(fabric.routers, self.configs, strict=True)
        ]

    def files(self, config: RouterConfig) -> dict[str, str]:
        return {"ospfd": as_text(ospfd_stanzas(config, self._pace()))}

    def start(self) -> None:
        for step in (FrrPrograms.start_zebra, FrrPrograms.start_others):
            for router in self.routers:
                step(router)
        self.processes = [process for router in self.routers for process in router.processes.values()]

    def _pace(self, *more: str) -> Pace:
        if len(self.configs) <= _FRR_AT_FULL_SPEED:
            return brisk("ip ospf dead-interval minimal hello-multiplier 4", *more)
        return brisk("ip ospf hello-interval 2", *more, spf="200 500 5000")


class FrrBfd(Frr):
    """With bfdd at 100 ms × 3 on every link."""

    rest = 3.0  # a session starts with a packet a second

    def files(self, config: RouterConfig) -> dict[str, str]:
        profile = "bfd", "profile quick", "transmit-interval 100", "receive-interval 100", "detect-multiplier 3"
        pace = self._pace("ip ospf bfd", "ip ospf bfd profile quick")
        return {"bfdd": as_text([profile]), "ospfd": as_text(ospfd_stanzas(config, pace))}


class FrrIsis(Frr):
    """FRR's one fast reroute that needs no MPLS. Its ospfd has only TI-LFA, which does."""

    protocol = 187
    rest = 2.0  # the least interval between LSPs is a second

    def files(self, config: RouterConfig) -> dict[str, str]:
        return {"isisd": "\n".join(self._lines(config)) + "\n"}

    def _lines(self, config: RouterConfig) -> Iterator[str]:
        yield from ("router isis 1", f" net 49.0000.0000.0000.{config.id + 1:04x}.00", " is-type level-2-only")
        yield from (" lsp-gen-interval 1", " spf-interval 1")
        yield " spf-delay-ietf init-delay 0 short-delay 10 long-delay 100 holddown 500 time-to-learn 200"
        for interface in config.interfaces:
            yield from (f"interface {interface.name}", " ip router isis 1", " isis network point-to-point")
            yield from (" isis hello-interval 1", f" isis metric {interface.weight:.0f}", " isis fast-reroute lfa")
        yield from (f"interface {HOST_INTERFACE}", " ip router isis 1", " isis passive")


class Bird(Contender):
    protocol = 12
    rest = 5.0  # MinLSInterval, which BIRD does not let one change

    def __init__(self, fabric: Fabric, folder: Path) -> None:
        super().__init__(fabric, folder)
        for config in self.configs:
            (folder / f"bird{config.id}.conf").write_text("\n".join(_bird(config)) + "\n")

    def start(self) -> None:
        for router in range(len(self.configs)):
            stem = self.folder / f"bird{router}"
            self._spawn(router, [tool("bird"), "-f", "-c", f"{stem}.conf", "-s", f"{stem}.socket"])


def _bird(config: RouterConfig) -> Iterator[str]:
    yield f"router id {router_address(config.id)};"
    yield "protocol device {}"
    yield "protocol kernel { ipv4 { export all; }; }"
    yield "protocol ospf v2 { tick 1; ecmp yes; area 0 {"
    for interface in config.interfaces:
        timers = "hello 1; dead 3; retransmit 2;"
        yield f'interface "{interface.name}" {{ type ptp; {timers} cost {interface.weight:.0f}; }};'
    yield f'interface "{HOST_INTERFACE}" {{ stub yes; }};'
    yield "}; }"
