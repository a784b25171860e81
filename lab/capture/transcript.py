"""Dissected packets as lines for people."""

from collections.abc import Iterator
from typing import Any

from lab.logs.lines import clock
from lab.model.deployment import link_address
from lab.model.network import Network
from lab.text import brief, count, printable


class Transcript:
    """Routers go by name once it is known: from the network, or else from the hellos and LSAs read so far."""

    def __init__(self, network: Network | None = None) -> None:
        self._names: dict[int, str] = dict(enumerate(network.names)) if network else {}
        self._owners = {
            link_address(index, end): router
            for index, link in enumerate(network.links if network else ())
            for end, router in enumerate(link.ends)
        }

    def lines(self, packet: dict[str, Any]) -> Iterator[str]:
        self._learn(packet)
        ends = (self._names.get(self._owners.get(packet[end], -1), packet[end]) for end in ("source", "destination"))
        yield printable(f"{clock(packet['time'])} {' > '.join(ends)}  {self._packet(packet)}")
        for message in packet.get("messages", ()):
            yield printable(f"    {self._message(message)}")

    def _learn(self, packet: dict[str, Any]) -> None:
        if packet["type"] == "hello":
            self._owners[packet["source"]] = packet["router"]
        for message in packet.get("messages", ()):
            match message:
                case {"kind": "links", "body": {"name": name}}:
                    self._names[message["origin"]] = name

    def _name(self, router: int) -> str:
        return self._names.get(router, f"router {router}")

    def _packet(self, packet: dict[str, Any]) -> str:
        match packet["type"]:
            case "hello":
                urgency = ", urgent" if packet["urgent"] else ""
                return f"hello from {self._name(packet['router'])}, port {packet['port']}{urgency}"
            case "segment":
                return f"segment {packet['number']}, {count(packet['bytes'], 'byte')}, expects {packet['expected']}"
            case "ack":
                return f"ack, expects {packet['expected']}"
        return f"malformed, {packet['reason']}"

    def _message(self, message: dict[str, Any]) -> str:
        match message:
            case {"type": "update", "kind": kind, "origin": origin, "sequence": sequence, "body": body}:
                return f"update: {kind} of {self._name(origin)}, sequence {sequence}: {self._lsa(origin, body)}"
            case {"type": "summary", "lsas": lsas}:
                return f"summary: {count(len(lsas), 'LSA')}"
            case {"type": "progress", "version": [counter, digest], "destinations": destinations}:
                return f"progress: version {counter} ({digest[:8]}) for {count(destinations, 'destination')}"
        fields = {key: value for key, value in message.items() if key != "type"}
        return f"{message['type']}: {brief(fields)}" if fields else str(message["type"])

    def _lsa(self, origin: int, body: object) -> str:
        match body:
            case None:
                return "withdrawn"
            case {"links": links}:
                return brief([f"{self._name(link['neighbor'])} {link['mark']}" for link in links])
            case {"load": load, "demand": demand}:
                # A router that floods only its total gives that as a demand to itself.
                targets = "" if str(origin) in demand else f" for {count(len(demand), 'router')}"
                entering = f"; {brief(sum(demand.values()))} Mbit/s enter{targets}" if demand else ""
                return f"load {brief(load)} Mbit/s{entering}"
        return brief(body)
