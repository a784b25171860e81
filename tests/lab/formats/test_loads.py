import numpy as np
import pytest

from lab.formats import read_network
from lab.formats.loads.reader import read_loads
from lab.formats.tables.quantities import given_units
from lab.formats.traffic.times import times_of_day

LINE = "source,source_port,target,target_port,capacity\na,TenGigE0/1,b,e1,1000\nb,e2,c,e1,1000\n"
ARCS = [("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")]
RATES = np.array([[1, 2, 3, 4], [5, 6, 7, 8], [9, 10, 11, 12]], dtype=float)
TIMES = [f"2025-03-03 10:{minute:02}" for minute in range(0, 60, 5)]
OCTETS = 300 / 8e-6
"""In five minutes at 1 Mbit/s."""


@pytest.fixture
def read(write):
    def read(content, network=LINE, units=None, **options):
        source = read_network(write(network, "network"), units=given_units(units or {}), **options)
        return read_loads(write(content), source)

    return read


def by_direction(header="time,source,target,mbps", rates=RATES, times=TIMES, spell="{:g}".format):
    rows = (
        f"{time},{near},{far},{spell(rate)}\n"
        for time, row in zip(times, rates, strict=False)
        for (near, far), rate in zip(ARCS, row, strict=True)
    )
    return f"{header}\n{''.join(rows)}"


def by_link(header, ends, rates=RATES, factor=1):
    rows = (
        f"{time},{end},{row[2 * link + 1] * factor:.0f},{row[2 * link] * factor:.0f}\n"
        for time, row in zip(TIMES, rates, strict=False)
        for link, end in enumerate(ends)
    )
    return f"{header}\n{''.join(rows)}"


def counted(rates, start=0, span=2**64):
    return [[(start + int(total * OCTETS)) % span for total in row] for row in np.cumsum([[0] * 4, *rates], axis=0)]


def told(source, words):
    return any(words in notice for notice in source.notices)


@pytest.mark.parametrize(
    "content",
    [
        by_direction(),
        by_direction(times=TIMES[2::-1], rates=RATES[::-1]),
        by_direction("Timestamp,From,To,Traffic in Gbps", RATES / 1000),
        by_direction("time,src,dst,load\n,,,kbit/s", RATES * 1000) + "Total,,,78000\n",
        by_direction("time,source,target,out_bps", RATES * 1e6).replace(",", ";"),
        by_link("time,source,target,in,out", ["a,b", "b,c"]),
        by_link("time,router,neighbor,rx_bps,tx_bps", ["a,b", "b,c"], factor=1e6),
        by_link("time,device,peer,Traffic In (kbit/s),Traffic Out (kbit/s)", ["a,b", "b,c"], factor=1e3),
        by_link("time,hostname,ifName,inMbps,outMbps", ["A,Te0/1", "b,e2"]) + f"{TIMES[0]},b,mgmt0,1,1\n",
        by_link("time,router,port,in_octets_per_sec,out_octets_per_sec", ["a,TenGigE0/1", "b,e2"], factor=125_000),
        "Time,a->b,b → a,b-c (Mbit/s),c to b\n"
        + "".join(f"{time},{','.join(map(str, row))}\n" for time, row in zip(TIMES, RATES, strict=False)),
        "time,source,target,direction,mbps\n"
        + "".join(
            f"{time},{ends},{way},{row[2 * link + side]}\n"
            for time, row in zip(TIMES, RATES, strict=False)
            for link, ends in enumerate(["a,b", "b,c"])
            for side, way in enumerate(["Out", "In"])
        ),
    ],
    ids=lambda content: content[:40],
)
def test_every_layout_gives_the_same_loads(read, content):
    loads = read(content).loads
    assert (loads.rates, loads.labels) == (pytest.approx(RATES), tuple(TIMES[:3]))


def test_the_user_gives_the_unit(read):
    assert read(by_direction("time,source,target,load"), units={"rate": "kbit/s"}).loads.rates == pytest.approx(
        RATES / 1e3
    )


@pytest.mark.parametrize(
    ("heading", "start", "span"),
    [("octets", 0, 2**64), ("ifOutOctets", 2**32 - 10**8, 2**32), ("ifHCOutOctets", 2**64 - 10**8, 2**64)],
)
@pytest.mark.parametrize("times", [TIMES, [1741000000_000 + 300_000 * n for n in range(4)]], ids=["dates", "ms"])
def test_counters_that_wrap(read, heading, start, span, times):
    source = read(by_direction(f"time,source,target,{heading}", counted(RATES, start, span), times, str))
    assert source.loads.rates == pytest.approx(RATES, rel=1e-3)
    assert source.loads.labels == tuple(map(str, times[:3]))
    assert told(source, f"{4 if start else 0} wraps and 0 resets")
    assert told(source, "more than once") == (span == 2**32)


@pytest.mark.parametrize("start", [10**9, 10**15])
def test_a_reset_is_a_gap_and_no_burst(read, start):
    counters = np.array(counted([[2, 2, 2, 2]] * 5, start))
    counters[3:, 0] -= counters[3, 0] - 1000
    source = read(by_link("time,source,target,ifInOctets,ifOutOctets", ["a,b", "b,c"], counters))
    assert source.loads.rates == pytest.approx(np.full((5, 4), 2))
    assert told(source, "0 wraps and 1 reset")


def test_gaps_are_filled_on_the_high_side(read):
    rates = np.tile([[9.0], [1], [2], [3], [4], [5], [6], [7]], 4)
    rates[2, 0] = rates[2:6, 1] = np.nan
    source = read(by_direction(rates=rates))
    assert source.loads.rates[:, :2].T.tolist() == [[9, 1, 3, 3, 4, 5, 6, 7], [9, 1, 9, 9, 9, 9, 6, 7]]
    assert told(source, "5 missing readings")


def test_polls_that_drift_make_one_period(read):
    rows = (
        f"{1741000190 + 300 * period + 7 * arc + period},{near},{far},{RATES[period, arc]}\n"
        for period in range(3)
        for arc, (near, far) in enumerate(ARCS)
    )
    assert read("time,source,target,mbps\n" + "".join(rows)).loads.rates.tolist() == RATES.tolist()


def test_a_direction_without_any_load_is_taken_to_be_busy(read):
    source = read("source,target,mbps\na,b,1\nb,a,200\nb,c,3\n")
    assert (source.loads.rates.tolist(), source.loads.unmeasured) == ([[1, 200, 3, 200]], {1})
    assert told(source, "no load for c→b")


@pytest.mark.parametrize(
    ("content", "rates"),
    [
        ("source,target,in,out\na,b,1,2\na,b,3,4\n", [2, 1, 4, 3]),
        ("source,target,in,out\na,b,2,4\n", [2, 1, 2, 1]),
        ("source,target,link,in,out\na,b,1,3,4\na,b,0,1,2\n", [2, 1, 4, 3]),
        ("source,interface,target,in,out\na,y,b,3,4\na,x,b,1,2\nb,q,a,5,0\n", [2, 1, 5, 3]),
    ],
)
def test_parallel_links(read, content, rates):
    network = "source,port_1,target,port_2\na,x,b,p\na,y,b,q\n"
    assert read(content, network).loads.rates.tolist() == [rates]


def test_capacities_that_the_network_lacks_come_from_the_loads(read):
    content = "source,target,ifHighSpeed,in,out\na,b,100000,1,1\nb,c,400,1,1\n"
    links = read(content, "source,target,capacity,weight\na,b,,7\nb,c,1000,7\n").network.links
    assert [(link.capacity, link.weight) for link in links] == [(100_000, (7, 7)), (1000, (7, 7))]


def test_the_largest_part_keeps_its_loads(read):
    content = "source,target,in,out\nx,y,9,9\na,b,2,1\nb,c,4,3\n"
    assert read(content, "source,target\nx,y\na,b\nb,c\n", largest_part=True).loads.rates.tolist() == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source,target,packets\na,b,1\n", "1: no header says that these are link loads"),
        ("source,target,mbps\na,c,1\n", "2: there is no link between 'a' and 'c'; a traffic matrix goes after"),
        ("source,target,mbps\na,bb,1\n", "2: unknown router 'bb'"),
        ("source,target,mbps\na,b,-1\n", "2: load '-1' is negative"),
        ("source,target,mbps\na,b,1\nb,c,1\n", " there is no load for 2 of 4 directions"),
        ("source,target,mbps\n", " there is no load of any link"),
        ("source,target,in (MB/s),out (MB/s)\na,b,1,1\n", " 'MB/s' may mean bits or bytes"),
        ("source,target,octets\na,b,1\n", " counters give a rate only between two times"),
        ("time,source,target,octets\n1,a,b,1.23457E+15\n", "2: a spreadsheet has rounded the counter"),
        (by_direction("time,source,target,bytes", [[5000] * 4, [4000] * 4] * 4), " the octets fall in 16 of 28 steps"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(write, refusal, content, message):
    assert refusal(read_loads, content, read_network(write(LINE, "network"))).startswith(message)


@pytest.mark.parametrize(
    "label",
    ["2025-03-03T13:05:00+02:00", "3/3/25 1:05 PM", "20250303-1305", "1741007100", "1741007100000", "45719.54514"],
)
def test_times_of_day(label):
    assert times_of_day([label]) == [13 * 60 + 5]


def by_interface(header, row, rates=RATES, factor=1.0):
    """`row` makes the text for a time, a router, its interface, and the readings in and out."""
    rows = (
        row.format(time=time, router=router, port=port, rx=each[arc + 1] * factor, tx=each[arc] * factor)
        for time, each in zip(TIMES, rates, strict=False)
        for router, port, arc in (("a", "TenGigE0/1", 0), ("b", "e2", 2))
    )
    return "\n".join([header, *rows]) + "\n"


def by_series(name, factor):
    labels = ['{{device="TenGigE0/1", instance="a:9100"}}', '{{device="e2", instance="b:9100"}}']
    names = [name.format(way=way, labels=each.format()) for each in labels for way in ("transmit", "receive")]
    header = ",".join(["Time", *('"{}"'.format(text.replace('"', '""')) for text in names)])
    rows = (",".join([time, *map(str, row * factor)]) for time, row in zip(TIMES, RATES, strict=False))
    return "\n".join([header, *rows]) + "\n"


COUNTERS = np.array(counted(RATES))
EXPORTS = {
    "percent": (by_direction("time,source,target,load (%)", RATES / 10), None),
    "percent signs": (by_direction("time,source,target,load", RATES / 10, spell="{:g}%".format), None),
    "percent under": (by_direction("time,source,target,load\n,,,%", RATES / 10), None),
    "percent title": (by_direction("Loads in percent\ntime,source,target,load", RATES / 10), None),
    "utilization": (by_direction("time,source,target,Utilisation", RATES / 10), None),
    "fraction": (by_direction("start time,source,target,utilization", RATES / 1000), "start"),
    "utilization as a rate": (by_direction("end time,source,target,Utilization (Mbps)"), "end"),
    "shares each way": (
        by_interface("time;host;port;In %;out_util_pct;errors %", "{time};{router};{port};{rx};{tx};9", factor=0.1),
        None,
    ),
    "a rate beside the share": (
        by_direction("time,source,target,load (%),mbps", spell="99,{:g}".format),
        None,
    ),
    "LibreNMS": (
        by_interface(
            "port_id,device_id,hostname,ifDescr,ifName,poll_time,ifInOctets,ifInOctets_prev,ifInOctets_rate,"
            "ifOutOctets,ifOutOctets_rate,ifInErrors_rate,ifInOctets_perc",
            "7,3,{router}.example.net,uplink,{port},{time},5,4,{rx},5,{tx},0,1",
            factor=125_000,
        ),
        "end",
    ),
    "sysstat": (
        by_interface(
            "# hostname;interval;timestamp;IFACE;rxpck/s;txpck/s;rxkB/s;txkB/s;%ifutil",
            "{router};300;{time};lo;1.00;1.00;9.00;9.00;0.00\n{router};300;{time};{port};1.00;1.00;{rx};{tx};0.00",
            factor=125_000 / 1024,
        ),
        "end",
    ),
    "megabytes": (
        by_interface("time,host,IFACE,rxMB/s,txMB/s", "{time},{router},{port},{rx},{tx}", factor=125_000 / 1024**2),
        "end",
    ),
    "bytes per second": (
        by_interface(
            "time,host,port,ifSpeed,rx_bytes_per_second,tx_bytes_per_second",
            "{time},{router},{port},NaN,{rx},{tx}",
            factor=125_000,
        ),
        None,
    ),
    "SolarWinds": (
        by_interface(
            "DateTime,Node,Interface,In_Averagebps,Out_Averagebps", "{time},{router},{port},{rx},{tx}", factor=1e6
        ),
        None,
    ),
    "legends": (
        "Time,a - TenGigE0/1 - out,a:9100 Te0/1 in,b:e2 Out (Mbit/s),b e2: In\n"
        + "".join(",".join([time, *map(str, row)]) + "\n" for time, row in zip(TIMES, RATES, strict=False)),
        None,
    ),
    "InfluxDB 2": (
        by_interface(
            "#datatype,string,long,dateTime:RFC3339,long,string,string,string,string,string\n"
            ",result,table,_time,_value,_field,_measurement,host,agent_host,ifName",
            ",,0,{time},3,ifInErrors,snmp,poller,{router},{port}\n"
            ",,1,{time},{rx:.0f},ifHCInOctets,snmp,poller,{router},{port}\n"
            ",,2,{time},{tx:.0f},ifHCOutOctets,snmp,poller,{router},{port}",
            COUNTERS,
        ),
        "start",
    ),
    "InfluxDB 1": (
        by_interface(
            "name,tags,time,bytes_recv,bytes_sent",
            'net,"host={router},interface={port}",{time},{rx:.0f},{tx:.0f}',
            COUNTERS,
        ),
        "start",
    ),
    "Prometheus": (
        by_interface(
            "__name__,device,instance,job,timestamp,value",
            "node_network_receive_bytes_total,{port},{router}:9100,node,{time},{rx:.0f}\n"
            "node_network_transmit_bytes_total,{port},{router}:9100,node,{time},{tx:.0f}",
            COUNTERS,
        ),
        "start",
    ),
    "Grafana": (by_series("rate(node_network_{way}_bytes_total{labels}[5m])", 125_000), "end"),
    "Grafana in bits": (by_series("irate(node_network_{way}_bytes_total{labels}[5m]) * 8", 1e6), "end"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_what_pollers_export(read, export):
    content, stamps = EXPORTS[export]
    loads = read(content).loads
    assert (loads.rates, loads.labels, loads.stamps) == (pytest.approx(RATES), tuple(TIMES[:3]), stamps)


def test_a_share_is_of_the_capacity_that_the_loads_give(read):
    source = read("source,target,speed,in (%),out (%)\na,b,100G,10,20\nb,c,1G,30,40\n", "source,target\na,b\nb,c\n")
    assert source.loads.rates == pytest.approx(np.array([[20_000, 10_000, 400, 300]]))


def test_the_network_may_have_the_domain(read):
    network = LINE.replace("\na,", "\na.example.net,")
    assert read(by_direction(), network).loads.rates == pytest.approx(RATES)


def test_the_loads_of_a_link_without_routing_are_skipped(read):
    network = "source,target,status\na,b,up\nb,c,up\na,c,Admin Down\n"
    assert read(by_direction() + f"{TIMES[0]},a,c,5\n", network).loads.rates == pytest.approx(RATES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (by_direction("time,source,target,load", RATES[::-1] * 1e6), "1,200,000% of its capacity; the numbers name no"),
        (by_direction("time,source,target,load", RATES[::-1] * 1e3), "try --rate-unit kbit/s"),
        (by_direction("time,source,target,value", COUNTERS, spell=str), "the values only grow, as counters do"),
        (by_direction(rates=[*RATES, *RATES, [1, 1, 1, 1e9]]), "b–c at 2025-03-03 10:30 is 100,000,000% of its"),
        (by_direction("time,source,target,load", RATES / 1000), "if they are Gbit/s or shares, say so"),
        ("host,port,in,out\nx.example.net,e2,1,1\ny,e1,1,1\n", "2 names of no router: 'x.example.net', 'y'"),
        ("host,port,InMBps,OutMBps\nb,e1,1,1\nb,e2,1,1\n", "'MBps' may mean bits or bytes"),
        (by_interface("time,host,port,bytes_recv,bytes_sent", "{time},{router},{port},9,9"), "the octets never change"),
        ("host,port,in,out\nb.ams.net,e1,1,1\nb.fra.net,e2,1,1\n", "both fit the router 'b'"),
        (
            "host,port,_field,_value\nb,e1,packets_recv,1\n",
            "no row measures a link's load: '_field' has 'packets_recv'",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_right_is_refused_with_its_likely_cause(write, refusal, content, cause):
    assert cause in refusal(read_loads, content, read_network(write(LINE, "network")))
