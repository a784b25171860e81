"""How an edited network differs from the one that runs.

A running lab never renumbers: addresses, interfaces and the record of the run all go by number. So what is new comes
after all the rest, and what is removed leaves its place vacant, to be taken again only if it comes back.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace

from lab.model.deployment import Deployment, Software
from lab.model.elements import Elements
from lab.model.network import Link, Network, Router
from lab.text import brief

_UNITS = {"capacity": (1, " Mbit/s"), "delay": (1000, " ms")}


def in_place(running: Network, edited: Network) -> Network:
    """The edited network, in which every router and link that the running one knows keeps its number."""
    number = {name: index for index, name in enumerate(dict.fromkeys([*running.names, *edited.names]))}
    routers = dict(enumerate(running.routers)) | {number[router.name]: router for router in edited.routers}
    moved = [number[name] for name in edited.names]
    wanted = _match_links(
        running, [replace(link, ends=(moved[link.ends[0]], moved[link.ends[1]])) for link in edited.links]
    )
    links = {index: _vacant(link) for index, link in enumerate(running.links)} | wanted
    return replace(
        edited,
        routers=tuple(routers[index] for index in range(len(routers))),
        links=tuple(links[index] for index in range(len(links))),
        exits=tuple(sorted(moved[router] for router in edited.exits)),
        removed=Elements(frozenset(routers.keys() - moved), frozenset(links.keys() - wanted.keys())),
    )


def _vacant(link: Link) -> Link:
    """On no card, and in no group."""
    return Link(link.ends, link.capacity, link.weight, link.delay)


def _match_links(running: Network, edited: list[Link]) -> dict[int, Link]:
    """Of parallel links, those that have not changed find their places first. Vacant places are taken last."""
    free: defaultdict[frozenset[int], list[int]] = defaultdict(list)
    for index in sorted(range(len(running.links)), key=lambda index: index in running.removed.links):
        free[frozenset(running.links[index].ends)].append(index)

    def facing(link: Link, index: int) -> Link:
        return link if link.ends == running.links[index].ends else link.reversed()

    matched, changed = {}, []
    for link in edited:
        places = free[frozenset(link.ends)]
        same = [at for at in places if at in running.present.links and facing(link, at) == running.links[at]]
        if same:
            places.remove(same[0])
            matched[same[0]] = running.links[same[0]]
        else:
            changed.append(link)
    end = len(running.links)
    for link in changed:
        if places := free[frozenset(link.ends)]:
            index = places.pop(0)
            matched[index] = facing(link, index)
        else:
            matched[end] = link
            end += 1
    return matched


def differences(running: Deployment, wanted: Deployment) -> list[str]:
    """In words, one change a line. `wanted` has its network `in_place`."""
    alike = Counter(_network_differences(running, wanted.network))  # as a bundle's members are
    lines = [line + (f" ({cables} cables)" if cables > 1 else "") for line, cables in alike.items()]
    return [*lines, *_software_differences(running, wanted)]


def _network_differences(running: Deployment, new: Network) -> Iterator[str]:
    old = running.network
    added, removed = new.present - running.serving.present, old.present - new.present
    kept = new.present - added
    for router in sorted(added.routers):
        yield f"add router {new.names[router]}"
    for index in sorted(added.links):
        link = new.links[index]
        capacity, weight = _spell("capacity", link.capacity), _spell("weight", link.weight)
        yield f"add {_title(new, index)}: {capacity}, weight {weight}"
    for router in sorted(kept.routers):
        yield from _field_differences(f"router {new.names[router]}", old.routers[router], new.routers[router])
    for index in sorted(kept.links):
        yield from _field_differences(f"link {new.link_name(index)}", old.links[index], new.links[index])
    if old.exits != new.exits:
        before, after = (", ".join(new.names[router] for router in each.exits) or "none" for each in (old, new))
        yield f"exits {before} → {after}"
    for index in sorted(removed.links):
        yield f"remove {_title(old, index)}"
    for router in sorted(removed.routers):
        yield f"remove router {old.names[router]}"


def _title(network: Network, link: int) -> str:
    return f"{'a member of' if network.links[link].bundle else 'link'} {network.link_name(link)}"


def _field_differences(subject: str, old: Router | Link, new: Router | Link) -> Iterator[str]:
    for name in (field.name for field in fields(new)):
        before, after = getattr(old, name), getattr(new, name)
        if before != after:
            yield f"{subject}: {name} {_spell(name, before)} → {_spell(name, after)}"


def _spell(field: str, value: object) -> str:
    match value:
        case float() | int() if not isinstance(value, bool):
            factor, unit = _UNITS.get(field, (1, ""))
            return f"{value * factor:,.10g}{unit}"
        case (first, second) if first == second:
            return _spell(field, first)
        case tuple() if value:
            return " and ".join(_spell(field, each) for each in value)
        case Mapping() if value:
            return " and ".join(f"{name} ({card.base_watts:g} + {card.port_watts:g} W)" for name, card in value.items())
    return str(value or "none")


def _software_differences(running: Deployment, wanted: Deployment) -> Iterator[str]:
    """A change that not all routers share names those that do."""
    routers = sorted(running.network.present.routers & wanted.network.present.routers)
    affected: defaultdict[str, list[str]] = defaultdict(list)
    for router in routers:
        for line in _changed_settings(running.software_of(router), wanted.software_of(router)):
            affected[line].append(wanted.network.names[router])
    for line, names in affected.items():
        yield line if len(names) == len(routers) else f"on {', '.join(names)}: {line}"


def _changed_settings(old: Software, new: Software) -> Iterator[str]:
    if old.scheme != new.scheme:
        yield f"scheme {old.scheme} → {new.scheme}" + (f", with {brief(dict(new.chosen))}" if new.chosen else "")
    else:
        if old.digest != new.digest:
            yield f"load {new.scheme} again"
        for key, value in new.parameters.items():
            if value != old.parameters.get(key):
                yield f"parameter {key} {brief(old.parameters.get(key))} → {brief(value)}"
    if old.log_level != new.log_level:
        yield f"log level {old.log_level} → {new.log_level}"
