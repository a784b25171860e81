"""What to type on each kind of router.

A template may name `{interface}`, `{cost}`, `{process}` and `{area}`. Junos sets a cost on a logical unit, which is
`{unit}`, and shuts `{port}`.
"""

from typing import NamedTuple


class Ports(NamedTuple):
    """The commands of one system that are the same under any protocol."""

    system: str
    comment: str
    enter: tuple[str, ...]
    leave: tuple[str, ...]
    shut: tuple[str, ...]
    wake: tuple[str, ...]
    show_use: str
    unused: str
    """What `show_use` gives for a drained link, in words."""


class Dialect(NamedTuple):
    ports: Ports
    protocol: str
    set_cost: tuple[str, ...]
    remove_cost: str
    """In place of the last line of `set_cost`."""
    show_cost: str
    show_neighbors: str
    full: str
    """The state of a neighbor that is ready for traffic."""
    wait: int
    """Seconds. With default timers, more than a router may hold back its LSA or LSP, and then another its SPF."""

    @property
    def name(self) -> str:
        return f"{self.ports.system}, {self.protocol}"


_FRR = Ports(
    system="FRR",
    comment="!",
    enter=("configure terminal",),
    leave=("end",),
    shut=("interface {interface}", " shutdown"),
    wake=("interface {interface}", " no shutdown"),
    show_use="show ip route | include {interface},",
    unused="no route but the link's own subnet uses the interface",
)
_IOS_XR = Ports(
    system="Cisco IOS-XR",
    comment="!",
    enter=("configure",),
    leave=("commit", "end"),
    shut=("interface {interface}", " shutdown"),
    wake=("interface {interface}", " no shutdown"),
    show_use="show interfaces {interface} | include rate",
    unused="the rates, which are means over the load interval, have fallen to a few packets a second",
)
_JUNOS = Ports(
    system="Junos",
    comment="#",
    enter=("configure private",),
    leave=("commit and-quit",),
    shut=("set interfaces {port} disable",),
    wake=("delete interfaces {port} disable",),
    show_use="show interfaces {interface} statistics detail | match pps",
    unused="the rates have fallen to a few packets a second",
)

_OSPF = (
    Dialect(
        _FRR,
        "OSPF",
        set_cost=("interface {interface}", " ip ospf cost {cost}"),
        remove_cost="no ip ospf cost",
        show_cost="show ip ospf interface {interface}",
        show_neighbors="show ip ospf neighbor",
        full="Full",
        wait=15,
    ),
    Dialect(
        _IOS_XR,
        "OSPF",
        set_cost=("router ospf {process}", " area {area}", "  interface {interface}", "   cost {cost}"),
        remove_cost="no cost",
        show_cost="show ospf interface {interface}",
        show_neighbors="show ospf neighbor",
        full="FULL",
        wait=15,
    ),
    Dialect(
        _JUNOS,
        "OSPF",
        set_cost=("set protocols ospf area {area} interface {unit} metric {cost}",),
        remove_cost="delete in place of set, without the number",
        show_cost="show ospf interface {unit} detail",
        show_neighbors="show ospf neighbor",
        full="Full",
        wait=15,
    ),
)
_ISIS = (
    Dialect(
        _FRR,
        "IS-IS",
        set_cost=("interface {interface}", " isis metric {cost}"),
        remove_cost="no isis metric",
        show_cost="show isis interface {interface}",
        show_neighbors="show isis neighbor",
        full="Up",
        wait=45,  # Its lsp-gen-interval is 30 s.
    ),
    Dialect(
        _IOS_XR,
        "IS-IS",
        set_cost=(
            "router isis {process}",
            " interface {interface}",
            "  address-family ipv4 unicast",
            "   metric {cost}",
        ),
        remove_cost="no metric",
        show_cost="show isis interface {interface}",
        show_neighbors="show isis neighbors",
        full="Up",
        wait=15,
    ),
    Dialect(
        _JUNOS,
        "IS-IS",
        set_cost=("set protocols isis interface {unit} level 2 metric {cost}",),
        remove_cost="delete in place of set, without the number",
        show_cost="show isis interface {unit}",
        show_neighbors="show isis adjacency",
        full="Up",
        wait=15,
    ),
)
DIALECTS = {"ospf": _OSPF, "isis": _ISIS, "isis-narrow": _ISIS}
