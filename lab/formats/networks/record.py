"""The network inside a `result.json`, or in what `check --json` prints. Unlike our YAML, it has delays in seconds."""

from collections import Counter
from dataclasses import replace

import msgspec

from lab.formats.networks.draft import Draft, Edge
from lab.formats.text.json_tree import line_of, parse_json
from lab.formats.text.source import TextFile
from lab.formats.text.units import parse_members
from lab.model.result import FORMAT, NetworkRecord
from routerd.config.units import parse_amount, parse_number


def read_network(file: TextFile) -> Draft:
    data = parse_json(file)
    if (version := data.get("format", FORMAT)) != FORMAT:
        raise file.error(line_of(data), f"this version of routerlab reads results of format {FORMAT}, not {version!r}")
    data = data.get("network", data)
    try:
        record = msgspec.convert(data, NetworkRecord)
    except msgspec.ValidationError as error:
        raise file.error(line_of(data), str(error)) from None
    draft = Draft(file, record.name, exits=dict.fromkeys(record.exits, line_of(data)))
    with file.at(line_of(data)):
        for index, name in enumerate(record.routers):
            place = record.coordinates[index] if index < len(record.coordinates) else None
            lat, lon = (parse_number(str(degrees), "coordinate") for degrees in place) if place else (None, None)
            draft.add_router(line_of(data), name, lat=lat, lon=lon)
    uncounted = Counter((frozenset(link.ends), link.bundle) for link in record.links if link.bundle)
    for link, written in zip(record.links, data["links"], strict=True):
        cables = uncounted.pop((frozenset(link.ends), link.bundle), 0) if link.bundle else 1
        if not cables:  # a further member of a bundle
            continue
        with file.at(line := line_of(written)):
            numbers = (cables * link.capacity, link.weight[0], link.delay, link.weight[1])
            capacity, weight, delay, back = (parse_amount(str(number), "value") for number in numbers)
            edge = Edge(line, *link.ends, capacity, weight, delay, back, groups=link.groups)
            near, far = (name or "" for name in link.interfaces)
            members = parse_members(str(cables * link.members))
            watts = link.module_watts and parse_amount(str(link.module_watts), "module_watts")
            draft.add_link(replace(edge, interfaces=(near, far), members=members, module_watts=watts))
    return draft
