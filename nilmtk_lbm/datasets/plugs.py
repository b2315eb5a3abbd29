"""Which of a building's meters measure which appliance."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name

USUAL_APPLIANCES = ("kettle", "fridge", "washing machine", "dish washer", "microwave")


@dataclass(frozen=True)
class Plug:
    """An appliance in a building's metadata, and the meters whose sum measures it."""

    name: tuple[str, int]
    meters: tuple[int, ...]
    metadata: Mapping[str, Any]

    @property
    def kind(self) -> str:
        return self.name[0] if self.name[1] == 1 else names.label(self.name)

    @property
    def place(self) -> str:
        return f"meter {'+'.join(map(str, self.meters))}"

    def __str__(self) -> str:
        return f"{self.place} ({self.kind})"


def plug_of(appliance: Mapping[str, Any], meters: Iterable[int]) -> Plug:
    name = appliance.get("type") or "unknown", appliance.get("instance") or 1
    return Plug(name, tuple(meters), appliance)


def members(meter: Any) -> list[Any]:
    """The single meters in a meter or a group, however nested."""
    return [one for part in meter.meters for one in members(part)] if hasattr(meter, "meters") else [meter]


def plugs_in(elec: Any) -> list[Plug]:
    held: dict[int, tuple[Any, list[int]]] = {}
    for meter in members(elec):
        for appliance in [] if meter.is_site_meter() else meter.appliances:
            held.setdefault(id(appliance), (appliance, []))[1].append(meter.instance())
    return [plug_of(appliance.metadata, meters) for appliance, meters in held.values()]


def choose_plugs(wanted: Sequence[Name], plugs: Sequence[Plug]) -> dict[Name, Plug]:
    """Exact types choose before synonyms, and no meter serves twice. Names with no match are left out."""
    offers = [offer for name in wanted for offer in _offers(name, plugs)]
    chosen: dict[Name, Plug] = {}
    taken: set[int] = set()
    for _, name, plug in sorted(offers, key=lambda offer: offer[0]):
        if name not in chosen and taken.isdisjoint(plug.meters):
            chosen[name] = plug
            taken.update(plug.meters)
    return {name: chosen[name] for name in wanted if name in chosen}


def _offers(name: Name, plugs: Sequence[Plug]) -> Iterator[tuple[tuple[int, ...], Name, Plug]]:
    """The plugs that could serve, each with a rank. A second fridge is never served by the first."""
    kind, instance = names.type_and_instance(name)
    rest = [plug for plug in plugs if instance in (1, plug.name[1])]
    offered = len(rest)
    while (match := names.best_match(name, [plug.name for plug in rest])) is not None:
        plug = rest.pop(next(at for at, other in enumerate(rest) if other.name == match))
        minor = not plug.metadata.get("dominant_appliance")
        yield (
            (
                names.type_and_instance(plug.name)[0] != kind,
                plug.name[1] != instance,
                offered - len(rest),
                minor,
            ),
            name,
            plug,
        )
