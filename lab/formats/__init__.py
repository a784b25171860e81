"""Readers for networks, traffic and power models. Each raises `BadInput` with the file, the line and the cause."""

from lab.formats.network_source import NetworkSource, read_network
from lab.formats.networks.native import network_yaml
from lab.formats.power import read_power
from lab.formats.traffic_source import TrafficSource, read_traffic

__all__ = ["NetworkSource", "TrafficSource", "network_yaml", "read_network", "read_power", "read_traffic"]
