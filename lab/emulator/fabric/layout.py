"""The names, numbers and sizes of a lab's interfaces. None holds text that a user wrote."""

HOST_INTERFACE = "host"
"""In each router, the interface behind which its hosts are."""
UPLINK = "uplink"
"""In each exit, the interface to the rest of the Internet. No configuration names it."""

MAC = "02:00:00:00:00:01"
"""Every interface's. With ARP off a frame goes to the sender's own address, so it arrives and no packet ever waits."""

PACKET_BYTES = 1500
"""Of each IP packet of the lab's traffic, and the hosts' MTU."""
LINK_MTU = 1600
"""Leaves room to wrap a full-size packet for an explicit path."""
ETHERNET_HEADER = 14
FASTEST_LINK = 200_000.0
"""Packets a second. No generator fills a faster one."""

HASH_SEED = "ipv4/fib_multipath_hash_seed"
"""The sysctl that lets routers in series split independently."""

_PORTS = 1000
"""The ifindex of a router's first port. The kernel gives low ones to a daemon's tunnel, and ports may come later."""
_OUTSIDE = 10_000
"""The first ifindex outside the routers: above any inside."""
_BEYOND = 1_000_000
"""Above the ifindex of any wire or site."""


def port_index(port: int) -> int:
    """The ifindex of a router's port. The interface to its hosts counts as port -1, and an uplink as -2."""
    return _PORTS + port


def wire_name(link: int, end: int) -> str:
    return f"wire{link}{'ab'[end]}"


def wire_index(link: int, end: int) -> int:
    return _OUTSIDE + 2 * link + end


def line_name(link: int, end: int) -> str:
    """One end of a link's delay line."""
    return f"line{link}{'ab'[end]}"


def line_index(link: int, end: int) -> int:
    return _BEYOND + 2 * link + end


def wire_group(link: int) -> int:
    """The interface group of a link's two middle ends. Every other interface is in group 0."""
    return link + 1


def site_name(router: int) -> str:
    """In the namespace of the sites, the interface that leads to a router."""
    return f"site{router}"


def site_index(router: int) -> int:
    return _OUTSIDE + router


def host_name(router: int) -> str:
    """Among the sites, the interface that leads to a router's host."""
    return f"host{router}"


def host_index(router: int) -> int:
    return _BEYOND + router


def uplink_name(router: int) -> str:
    """Among the sites, the far end of an exit's uplink."""
    return f"uplink{router}"


def uplink_index(router: int) -> int:
    return 2 * _BEYOND + router


def internet_name(router: int) -> str:
    """Among the sites, the interface that leads to the host behind an exit."""
    return f"internet{router}"


def internet_index(router: int) -> int:
    return 3 * _BEYOND + router


def veth_end(mtu: int, mac: str) -> str:
    """The `ip` words for one end of a veth pair. Without segmentation offload, TCP sends packets as on a real wire."""
    return f"mtu {mtu} address {mac} numtxqueues 1 numrxqueues 1 gso_max_segs 1"


def redirect(inlet: str, outlet: str, priority: int = 9) -> str:
    """The `tc` line by which all that arrives at one interface leaves by another."""
    everything = f"priority {priority} protocol all u32 match u32 0 0"
    return f"filter add dev {inlet} ingress {everything} action mirred egress redirect dev {outlet}"


def real_capacity(capacity: float, factor: float) -> float:
    """The Mbit/s of full-size packets that a link carries on the wire."""
    return min(capacity / factor, FASTEST_LINK * PACKET_BYTES * 8e-6)
