"""The daemon runs beside FRR's zebra, systemd-networkd and a firewall at once, and leaves the kernel as it found it."""

import re
import subprocess
from contextlib import suppress

from lab.emulator.system.namespaces import tool
from tests.integration.daemon.routers import cable, start, until
from tests.integration.daemon.test_harmless import add_uplink, way
from tests.integration.daemon.test_operations import PACKAGING, start_networkd
from tests.integration.daemon.test_sharing import with_labels

UPLINK = """
[Match]
Name=wan
[Network]
Address=100.100.0.2/24
IPv6AcceptRA=no
[Route]
Gateway=100.100.0.1
Metric=1024
"""
FIREWALL = """
table inet firewall {
    chain input {
        type filter hook input priority 0; policy drop;
        ct state established,related accept
        meta l4proto { icmp, ipv6-icmp } accept
        iifname "to-*" udp dport { 4790, 6689 } accept
    }
    chain forward {
        type filter hook forward priority 0; policy accept;
        iifname "wan" ct state new drop
    }
}
"""
ZEBRA = """
    mount --bind {folder}/group /etc/group && mount -t tmpfs tmpfs /var/tmp &&
    exec /usr/lib/frr/zebra -u daemon -g daemon -f /dev/null -P 0 -i /run/pid -z /run/api --vty_socket /run
"""
GROUPS = "daemon:x:1:\nfrrvty:x:1:daemon\n"
"""zebra insists on being in the group of its sockets."""
DOCUMENTED = re.compile(
    r"""ipv4/ip_forward | .*/forwarding | .*/rp_filter | .*/fib_multipath_hash_\w+
    | ipv4/conf/all/accept_redirects  # Linux turns it off with forwarding
    | .*/(to-.|wan)/ignore_routes_with_linkdown
    | .*/to-./(retrans_time(_ms)?|.cast_solicit|keep_addr_on_down|accept_dad)
    """,
    re.VERBOSE,
)


def state_of(router):
    """Without what counts, and without the order in which things were made."""
    listings = (f"-{family} {what}" for family in "46" for what in ("route show table all", "rule"))
    state = {what: sorted(map(str, router.kernel(what))) for what in listings}
    for link in router.kernel("address"):
        addresses = {each["local"] for each in link["addr_info"]}
        state[link["ifname"]] = link["flags"], link["mtu"], addresses
    aliases = [link.get("ifalias") for link in router.kernel("link")]
    return state | {"aliases": aliases, "nftables": router.ruleset()}


def settings_of(router):
    with router.space.entered():
        lines = subprocess.run([tool("grep"), "-rs", "", "ipv4", "ipv6"], cwd="/proc/sys/net", capture_output=True)
    return set(lines.stdout.decode().splitlines())


def test_beside_zebra_networkd_and_a_firewall_links_sleep_and_the_kernel_is_left_as_it_was(folder):
    sample = (PACKAGING / "50-routerd-eth1.network").read_text()
    for name, address in (("to-b", "172.16.0.0/31"), ("to-d", "172.16.3.0/31"), ("to-c", "172.16.4.0/31")):
        (folder / f"{name}.network").write_text(re.sub(r"198\.51\S+", address, sample.replace("eth1", name)))
    (folder / "wan.network").write_text(UPLINK)
    (folder / "group").write_text(GROUPS)
    networkd, space = start_networkd(folder, beside=ZEBRA.format(folder=folder))
    a, b, c, d = routers = with_labels(cable(folder, "a-b b-c c-d a-d a-c:50", {"a": space}))
    left, right = a.add_host(), c.add_host()
    add_uplink(a)
    a.ip("address delete 2001:db8:ff::2/64 dev wan", "address add 2001:db8:1::1/64 dev lan nodad")
    a.sysctl("ipv4/conf/all/rp_filter", 1)
    a.sysctl("ipv6/conf/all/forwarding", 1)  # for which Linux adds anycast routes
    a.nft(FIREWALL)
    networkd.stdin.write("go\n")
    networkd.stdin.flush()
    until(lambda: a.kernel("route show default") and "to-c" in str(a.kernel("nexthop show protocol 11")))
    until(lambda: len(a.kernel("-6 route show table local type local root fe80::/10")) == 5)
    before, settings = state_of(a), settings_of(a)

    c.config["prefixes"] = ["0.0.0.0/0", "2001:db8:3::/48"]
    start(*routers)
    until(lambda: "routerd-path" in str(a.kernel("link")) and a.kernel("-6 route show proto 201"))
    until(lambda: left.reaches(right.address))
    with left.losing_nothing(right.address):
        for router in routers:
            router.reload(scheme="speed")
        until(lambda: "to-c" in a.down())
        a.nft("flush ruleset", a.ruleset())
        until(lambda: a.logged("nftables.repaired"))
    assert way(a, "11.0.0.1") == "wan"
    b.ip("link set to-a down")
    d.ip("link set to-a down")
    until(lambda: a.way_to(c) == "to-c" and left.reaches(right.address))
    b.ip("link set to-a up")
    d.ip("link set to-a up")
    until(lambda: "to-c" in a.down())

    for router in routers:
        assert router.stop() == 0
    with suppress(AssertionError):  # the comparison below says more
        until(lambda: state_of(a) == before, 20)
    assert state_of(a) == before
    assert [line for line in settings_of(a) - settings if not DOCUMENTED.fullmatch(line.partition(":")[0])] == []
    assert a.sysctl("ipv4/conf/wan/rp_filter") >= 1
    assert networkd.poll() is None
    assert a.kernel("nexthop show protocol 11")
    assert not a.logged(level="error")
