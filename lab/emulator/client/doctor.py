"""Whether this machine can run a real lab. Each kernel feature is tried, in namespaces that go with the trial."""

import shlex
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec

from lab.emulator.client.launch import lab_environment
from lab.emulator.fabric.layout import HASH_SEED
from lab.emulator.frr.programs import INSTALL, find_programs
from lab.emulator.registry import runtime_folder
from lab.emulator.system.namespaces import find_tool, is_privileged, isolated, tool
from lab.errors import LabFailure
from routerd.linux.constants import TUNNEL_PORT


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str
    fix: str = ""
    required: bool = True
    """If not, a failure only limits what a lab can do."""


_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "unshare": "util-linux", "nsenter": "util-linux"}
# Each command's package, and what is lost without it.
_OPTIONAL_PACKAGES = {
    "nft": ("nftables", "the lab cannot drop a share of the packets"),
    "mount": ("mount", "programs in a lab see the machine's /sys and /proc"),
    "ping": ("iputils-ping", "Mininet's prompt has no pingall"),
    "iperf3": ("iperf3", "Mininet's prompt has no iperf"),
    "tcpdump": ("tcpdump", "captures are read with `routerlab decode`"),
}

# The daemons count traffic through netlink, so they need the kernel's nftables but not its command.
_METER = "from routerd.linux.meters import Meters; Meters(float, print).start()"
_PAIR = "{ip} link add name one type veth peer name two"
# Name, modules, whether it is required, and the trial.
_FEATURES = (
    ("veth", "veth", True, _PAIR),
    (
        "wires",
        "sch_ingress cls_u32 act_mirred",
        True,
        _PAIR + " && {tc} qdisc add dev one ingress"
        " && {tc} filter add dev one ingress protocol all u32 match u32 0 0 action mirred egress redirect dev two",
    ),
    (
        "shaping",
        "sch_htb sch_tbf",
        True,
        _PAIR + " && {tc} qdisc add dev one root htb && {tc} qdisc add dev two root tbf rate 1mbit burst 9k limit 9k",
    ),
    ("nftables", "nf_tables", True, f'{{python}} -Pc "{_METER}"'),
    ("explicit paths", "vxlan", False, f"{{ip}} link add name path type vxlan external gpe dstport {TUNNEL_PORT}"),
)
_RANDOM_LOSS = "{nft} 'add table ip t; add chain ip t c; add rule ip t c numgen random mod 2 == 0 counter'"


def doctor() -> list[Check]:
    if sys.platform != "linux":
        return [Check("Linux", False, sys.platform, "use --sim, which runs anywhere")]
    checks = [_command(name, package) for name, package in _PACKAGES.items()]
    if all(check.ok for check in checks):
        checks.append(_namespaces())
    if all(check.ok for check in checks):
        checks += [_feature(*feature) for feature in _FEATURES]
        if find_tool("nft"):
            checks.append(_feature("random loss", "nft_numgen", False, _RANDOM_LOSS))
        checks += [_hash_seed(), _delay()]
    checks += [_command(name, *about) for name, about in _OPTIONAL_PACKAGES.items()]
    return [*checks, _frr(), _mininet(), _runtime()]


def _command(name: str, package: str, loss: str = "") -> Check:
    if path := find_tool(name):
        return Check(name, True, path, required=not loss)
    return Check(
        name, False, f"not found, so {loss}" if loss else "not found", f"sudo apt-get install {package}", not loss
    )


def _try(script: str) -> str | None:
    """The complaint, if it fails."""
    command = [*isolated(), tool("sh"), "-c", script]
    trial = subprocess.run(command, capture_output=True, text=True, env=lab_environment(), check=False)
    complaint = trial.stderr.rpartition("OSError: ")[2]  # of a traceback, only the cause
    return (" ".join(complaint.split()) or "failed") if trial.returncode else None


def _namespaces() -> Check:
    if complaint := _try(f"{tool('ip')} link set lo up"):
        fix = "use sudo, or allow unprivileged user namespaces; a container must be privileged"
        return Check("namespaces", False, complaint, fix)
    return Check("namespaces", True, "as root" if is_privileged() else "in a user namespace, with no need for root")


def _feature(name: str, modules: str, required: bool, trial: str) -> Check:
    commands = {command: shlex.quote(find_tool(command) or command) for command in ("ip", "tc", "nft")}
    if complaint := _try(trial.format(**commands, python=shlex.quote(sys.executable))):
        return Check(name, False, complaint, f"sudo modprobe -a {modules}", required)
    return Check(name, True, modules, required=required)


def _hash_seed() -> Check:
    if _try(f"test -e /proc/sys/net/{HASH_SEED}"):
        return Check(
            "multipath", False, "all routers hash alike, which skews splits in series", "use Linux 6.11", False
        )
    return Check("multipath", True, "each router has its own hash seed", required=False)


def _delay() -> Check:
    has_netem = not _try(f"{tool('tc')} qdisc add dev lo root netem")
    return Check(
        "delay", True, "by netem" if has_netem else "by the lab's relay: the kernel has no netem", required=False
    )


def _frr() -> Check:
    if programs := find_programs():
        return Check("FRR", True, str(programs), required=False)
    return Check("FRR", False, "not found, so there is no --igp frr", INSTALL, required=False)


def _mininet() -> Check:
    if found := find_spec("mininet"):
        return Check("mininet", True, str(found.origin).rpartition("/")[0])
    return Check("mininet", False, "not installed", "pip install mininet==2.3.0.dev6")


def _runtime() -> Check:
    try:
        return Check("runtime folder", True, str(runtime_folder()))
    except LabFailure as error:
        return Check("runtime folder", False, str(error))
