import shutil
from ipaddress import ip_address
from pathlib import Path

import msgspec
import pytest

from lab.emulator.supervisor.daemons import make_daemon
from lab.experiment.options import Options, prepare
from routerd.daemon.config import ConfigError, DaemonConfig, load_config, parse_dumped, split_endpoint
from routerd.daemon.main import main
from routerd.model.config import Card, Interface

SAMPLE = Path(__file__).parents[3] / "packaging" / "routerd.yaml"
LEAST = "address: 192.0.2.1\nkey: secret\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "r.yaml").write_text(text, encoding=encoding)
        return load_config(tmp_path / "r.yaml")

    return load


def link(fields):
    return f"{LEAST}interfaces:\n  - {{name: eth0, {fields}}}\n"


def test_ipv6_prefixes_an_unnumbered_link_and_an_old_key(load, tmp_path):
    (tmp_path / "old").write_text("before\n")
    config = load(link("weight: 5") + "prefixes: [2001:DB8:0::/48, ::/0]\nlabels: 10.0.0.0/24\nold_key_file: old")
    assert (config.prefixes, config.old_key) == (("2001:db8::/48", "::/0"), "before")
    assert (config.interfaces[0].address, config.interfaces[0].peer) == (None, None)


def test_the_sample_is_valid(tmp_path):
    (tmp_path / "key").write_text("secret\n")
    config = load_config(shutil.copy(SAMPLE, tmp_path))
    assert (config.id, config.key, config.hosts, config.timers.wake) == (0xC0000201, "secret", ("eth0",), 10)
    assert config.interfaces == (
        Interface(name="eth1", address="198.51.100.0", peer="198.51.100.1", capacity=1e4, weight=10, delay=0.002),
        Interface(
            name="eth2",
            address="198.51.100.9",
            peer="198.51.100.10",
            capacity=1e5,
            weight=5,
            card=Card("slot2", 70, 15),
        ),
    )


@pytest.mark.parametrize("name", ["NO", "007", "1e4", "true", "Zürich", "2024-01-01"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_and_keys_stay_text(load, name, encoding):
    config = load(f"id: 7\r\nname: {name}\r\nkey: {name}\r\n", encoding)
    assert (config.name, config.key) == (name, name)


@pytest.mark.parametrize(
    ("written", "megabits"),
    [
        ("10G", 1e4),
        ("2.5 Gbps", 2500),
        ("1e4", 1e4),
        ("100Mbit/s", 100),
        ("64k", 0.064),
        ("10GE", 1e4),
        ("OC-48", 2488.32),
        ("2.48G", 2480),
    ],
)
def test_rates(load, written, megabits):
    assert load(link(f"address: 10.0.0.0/31, capacity: {written}")).interfaces[0].capacity == megabits


@pytest.mark.parametrize(
    ("written", "groups"), [("duct-7", ("duct-7",)), ("[007, Zürich]", ("007", "Zürich")), ("[]", ())]
)
def test_groups(load, written, groups):
    assert load(link(f"address: 10.0.0.0/31, groups: {written}")).interfaces[0].groups == groups


@pytest.mark.parametrize(("written", "cause"), [("['']", "a group needs a name"), ("[[a]]", "must be a single value")])
def test_bad_groups(load, written, cause):
    with pytest.raises(ConfigError, match=cause):
        load(link(f"address: 10.0.0.0/31, groups: {written}"))


@pytest.mark.parametrize(("near", "far"), [("0/31", "1"), ("1/31", "0"), ("1/30", "2"), ("6/30", "5")])
def test_the_peer_follows_from_a_small_subnet(load, near, far):
    assert load(link(f"address: 10.0.0.{near}")).interfaces[0].peer == f"10.0.0.{far}"


@pytest.mark.parametrize("igp", ["routerd", "frr"])
def test_a_labs_file_reads_alike_at_the_start_and_at_a_reload(tmp_path, igp):
    deployment = prepare(Options("abilene", "guarded", igp=igp, ipv6=igp == "routerd")).deployment()
    make_daemon(deployment.configs[1], None, None, tmp_path, tmp_path / "log", 0.5)
    file = tmp_path / "r1.json"
    assert parse_dumped(file.read_bytes()) == load_config(file)


def test_a_configuration_written_as_json_reads_back_the_same(load):
    interface = Interface(name="eth0", address="10.0.0.0", peer="10.0.0.1", capacity=0.5, weight=1e-3, delay=1e-7)
    config = DaemonConfig(id=0, name=" a😀\n", key="k", interfaces=(interface,), log="/a/b", rate_scale=3.5)
    assert load(msgspec.json.encode(config).decode()) == config


@pytest.mark.parametrize(
    ("written", "address"), [("192.0.2.1:80", "192.0.2.1"), ("localhost:80", "127.0.0.1"), ("'[::1]:80'", "::1")]
)
def test_where_metrics_are_served(load, written, address):
    assert split_endpoint(load(f"{LEAST}metrics: {written}").metrics) == (ip_address(address), 80)


def test_parameters_stay_text_until_the_scheme_reads_them(load, monkeypatch):
    monkeypatch.setattr("routerd.daemon.config.parse_parameters", lambda scheme, values: None)
    assert load(LEAST + "parameters: {tag: 007}").parameters == {"tag": "007"}
    assert load('{"id": 1, "key": 1.10, "parameters": {"tag": 7}}').parameters == {"tag": 7}


def test_a_key_with_no_value_is_absent_and_one_item_may_stand_alone(load):
    config = load(LEAST + "timers:\nlog:\ninterfaces: {name: eth0, capacity: 1G}")
    assert (config.log, config.interfaces) == (None, (Interface(name="eth0", capacity=1000, weight=100),))


def test_paths_are_relative_to_the_file(load, tmp_path):
    assert load(LEAST + "log: logs/r.jsonl").log == str(tmp_path / "logs/r.jsonl")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "r.yaml: the file is empty"),
        ("- a", "the file must be a mapping"),
        ("a: [1", "r.yaml:1: not valid YAML"),
        ("id: 1", "give either `key` or `key_file`"),
        ("key: k", "give the router an `address`, or else an `id`"),
        ("id: 1\nkey_file: missing", "r.yaml:2: key_file: .*missing: No such file"),
        ("id: -1\nkey: k", "r.yaml:1: id: '-1' is neither"),
        (LEAST + "key: again", "r.yaml:3: 'key' is already on line 2"),
        ('{"id": 1, "key": "a",\n "key": "b"}', "r.yaml:2: 'key' is already on line 1"),
        ('{"id": 1, "key": "a",\n "priority": 300}', "r.yaml:2: priority '300': expected an integer <= 255"),
        (LEAST + "shceme: spf", "r.yaml:3: unknown key 'shceme'; did you mean 'scheme'"),
        (LEAST + "scheme: sped", "r.yaml:3: scheme: unknown scheme 'sped'; did you mean 'speed'"),
        (LEAST + "parameters: {x: 1}", "r.yaml:3: parameters: spf has no parameter 'x'"),
        (LEAST + "redistribute: [static, bgp]", "r.yaml:3: redistribute must be one of static.*, not 'bgp'"),
        (LEAST + "table: 254", "r.yaml:3: table: '254' is not a free table's number"),
        (LEAST + "table: 4294967296", "is not a free table's number"),
        (LEAST + "metrics: 9689", "r.yaml:3: metrics: '9689' is not ADDRESS:PORT"),
        (LEAST + "metrics: ':9689'", "0.0.0.0:9689 for every address"),
        (LEAST + "metrics: 127.0.0.1:65536", "is not ADDRESS:PORT"),
        (LEAST + "log_level: loud", "log_level must be one of debug"),
        (LEAST + "prefixes: [10.0.0.1/24]", "r.yaml:3: prefixes: .* did you mean 10.0.0.0/24"),
        (LEAST + "prefixes: [10.0.0.0/24]\nlabels: 10.0.0.0/8", "r.yaml:4: labels: it covers 10.0.0.0/24"),
        (LEAST + "labels: 10.0.0.0/31", "r.yaml:3: labels: .* holds no label"),
        (LEAST + "timers: {hello: 5}", r"r.yaml:3: dead \(2 s\) must be longer than hello"),
        (LEAST + "timers: {dead: soon}", "r.yaml:3: dead 'soon' is not a number"),
        (LEAST + "rate_scale: nan", "rate_scale 'nan' is not a number"),
        (link("address: 10.0.0.1/24"), "r.yaml:4: an item of interfaces: give `peer`"),
        (link("address: 10.0.0.0/30"), "give `peer`"),
        (link("address: 10.0.0.1, peer: 10.0.0.1"), "`peer` is the same as this end's address"),
        (link("address: 'fe80::1'"), "is not an IPv4 address"),
        (link("peer: 10.0.0.1"), "r.yaml:4: an item of interfaces: it lacks `address`"),
        (link("address: 2001:db8::/127"), "leave `address` out"),
        (LEAST + "prefixes: [2001:db8::1/64]", "did you mean 2001:db8::/64"),
        (LEAST + "prefixes: [2001:db8::g/64]", "not an IPv6 prefix"),
        (LEAST + "prefixes: [fe80::/64]", "cannot be routed"),
        (LEAST + "prefixes: [2001:db8::/32]\nipv6: false", "which `ipv6: false` turns off"),
        (LEAST + "ipv6: off", "ipv6 must be true or false"),
        (LEAST + "labels: 2001:db8::/64", "tunnels run over IPv4"),
        (LEAST + "old_key: a\nold_key_file: b", "not both"),
        (link("address: 10.0.0.0/31, capacity: 10GB"), "capacity '10GB': 'GB' may mean bits or bytes"),
        (link(f"address: 10.0.0.0/31, capacity: {'9' * 401}G"), "has too many digits"),
        (link("address: 10.0.0.0/31, capacity: 0"), "capacity: expected a number > 0"),
        (link("address: 10.0.0.0/31") + "hosts: eth0", "eth0 is listed twice"),
        (LEAST + "hosts: [../all]", "cannot be a link's interface"),
        ("a: &a [*a]", "has no anchor that ends before it"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)), "500,000 values"),
        ("- " * 2000, "nested deeper than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_gets_its_line_and_cause(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_the_command_checks_and_exits_with_2_on_bad_input(tmp_path, capsys):
    file = tmp_path / "r.yaml"
    file.write_text(LEAST)
    assert main(["--config", str(file), "--check"]) == 0
    for text, more in ((LEAST + '"\\e[2J": 1', []), (LEAST, ["--show", "routes"])):
        file.write_text(text)
        with pytest.raises(SystemExit) as ended:
            main(["--config", str(file), *more])
        complaint = capsys.readouterr().err
        assert (ended.value.code, complaint.count("\n"), "\x1b" in complaint) == (2, 1, False)
