"""The settings that routing needs. All belong to the daemon's own network namespace."""

import zlib
from collections.abc import Iterator
from pathlib import Path

from routerd.model.actions import Log
from routerd.model.config import RouterConfig

_ROOT = Path("/proc/sys/net/ipv4")
_FIVE_TUPLE = 0x37
_CUSTOM_HASH, _LAYER_4_HASH = 3, 1


def prepare_router(config: RouterConfig) -> Iterator[Log]:
    """Yields a warning for each thing that an old kernel cannot do."""
    _write("ip_forward", 1)
    _write("conf/all/rp_filter", 0)  # paths are asymmetric
    # Routers that hash alike send all of a split's share the same way at the next split.
    seed = zlib.crc32(f"{config.id} {config.name}".encode()) % (2**31 - 1) + 1
    try:
        if _read("fib_multipath_hash_policy") != _CUSTOM_HASH:  # else the operator has chosen the fields
            _write("fib_multipath_hash_fields", _FIVE_TUPLE)
            _write("fib_multipath_hash_policy", _CUSTOM_HASH)
        if not _read("fib_multipath_hash_seed"):
            _write("fib_multipath_hash_seed", seed)
    except FileNotFoundError as error:
        if not (_ROOT / "fib_multipath_hash_fields").exists():
            _write("fib_multipath_hash_policy", _LAYER_4_HASH)
        effect = "splits in series may miss their ratios where routers share a kernel; Linux 6.11 has the setting"
        yield Log("warning", "kernel.old", {"missing": Path(error.filename).name, "effect": effect})


def prepare_interface(name: str) -> None:
    _write(f"conf/{name}/forwarding", 1)
    _write(f"conf/{name}/rp_filter", 0)
    _write(f"conf/{name}/ignore_routes_with_linkdown", 1)  # lets the backup route take over
    _write(f"neigh/{name}/retrans_time_ms", 50)  # or one lost ARP request would hold a woken link up for a second


def _write(name: str, value: int) -> None:
    """Only if it differs, so that settings made beforehand do where /proc/sys is read-only."""
    if _read(name) != value:
        (_ROOT / name).write_bytes(b"%d" % value)


def _read(name: str) -> int:
    return int((_ROOT / name).read_bytes())
