"""Which flows make up the mains, where the user does not say.

Names that differ only in phase, tariff and direction form one candidate: its imports are summed, and its
exports taken away. The candidate that is most plainly the whole home's is chosen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.flows.meaning import Meaning, meaning
from nilmtk_lbm.meters.messages import NoReadingsError, Remarks, listed

_WHOLE_HOME, _UNNAMED = 5, 6  # the last rank that names a whole home, and the rank of any other


@dataclass
class Candidate:
    drawn: list[str]
    exported: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.drawn + self.exported

    @property
    def meaning(self) -> Meaning:
        return meaning(self.drawn[0])

    @property
    def flag(self) -> str:
        """What to give `--column` for it."""
        return repr(" + ".join(self.names))


def holding_power(names: Sequence[str]) -> list[str]:
    """Those not named as volts, costs, meter numbers or the like. "Day" beside "Night" is a tariff."""
    tariffs = {meaning(name).tariff for name in names} - {""}
    return [
        name
        for name in names
        if not units.is_other_quantity(name)
        and (not units.is_bookkeeping(name) or (len(tariffs) > 1 and meaning(name).tariff))
    ]


def choose_mains(glimpses: Mapping[str, np.ndarray], remarks: Remarks) -> list[str]:
    """The flows of the mains, from every flow's name and some of its readings."""
    best = _best(candidates(list(glimpses)), glimpses)
    if not best:
        found = f"It has numbers for {listed(list(glimpses))}, but none" if glimpses else "Nothing in it"
        raise NoReadingsError(
            f"{found} looks like power or energy. If one is, name it with --column and --unit."
        )
    if len(best) > 1:
        more = f" and {len(best) - 12:,} more" * (len(best) > 12)
        raise DataError(
            f"Several readings could be the mains: {', '.join(found.flag for found in best[:12])}{more}. "
            'Choose one with --column. Parts are joined as "A + B", and export is taken away as "A - B".'
        )
    chosen = best[0]
    if others := [name for name in holding_power(list(glimpses)) if name not in chosen.names]:
        remarks.note(
            f"By name, the mains is {listed(chosen.names)}, not {listed(others, 4)}; --column picks another."
        )
    return chosen.names


def named_mains(names: Sequence[str]) -> list[str]:
    """The flows that are named as the whole home's, if any are. Its own use goes before the grid."""
    named = [found for found in candidates(names) if not found.meaning.subject or found.meaning.says("mains")]
    named = [found for found in named if _rank(found, {}) <= _WHOLE_HOME]
    best = _best([found for found in named if found.meaning.says("home", "mains")] or named, {})
    return best[0].names if len(best) == 1 else []


def exports_left_out(chosen: Sequence[str], names: Sequence[str]) -> list[str]:
    """The flows that may hold the export of a mains for which none was chosen."""
    said = [meaning(name) for name in chosen]
    if any(about.is_export or (about.says("home") and not about.says("import", "mains")) for about in said):
        return []
    found = [one for one in candidates(names) if one.exported]
    found = [one for one in found if set(one.drawn) & set(chosen)] or [
        one for one in found if not (said[0].subject or one.meaning.subject or said[0].says("use"))
    ]
    return found[0].exported if found else []


def possible_partners(chosen: Sequence[str], names: Sequence[str]) -> list[str]:
    """Flows whose names leave open whether they belong with a supplier's imports; their readings will tell.

    They are generation, which some suppliers call their export, and any lone flow of an unknown name.
    """
    said = meaning(chosen[0])
    others = [name for name in holding_power(names) if name not in chosen]
    others = [name for name in others if {meaning(name).measure, said.measure} != {"power", "energy"}]
    others = [name for name in others if not meaning(name).says("aside", "extreme", "export", "home", "grid")]
    made = _groups([name for name in others if meaning(name).is_generation])
    lone = made if len(made) == 1 else _groups(others)
    return lone[0] if len(lone) == 1 and said.says("import", "use", "tariff") else []


def candidates(names: Sequence[str]) -> list[Candidate]:
    usable = [name for name in holding_power(names) if not meaning(name).says("extreme")]
    if not any(meaning(name).tariff not in ("", "peak", "piek") for name in usable):
        usable = [name for name in usable if not meaning(name).tariff or meaning(name).measure == "energy"]
    flows = [name for name in usable if not meaning(name).says("aside")]
    drawn = [name for name in flows if not (meaning(name).is_export or meaning(name).is_generation)]
    controlled = [name for name in drawn if meaning(name).tariff.startswith("controlled")]  # in no total
    found = [Candidate(group + controlled) for group in _groups([n for n in drawn if n not in controlled])]
    for exported in _groups([name for name in flows if meaning(name).is_export]):
        if partner := _partner(meaning(exported[0]), found):
            partner.exported = exported
    return found or [Candidate(group) for group in _groups(usable)]


def _groups(names: Sequence[str]) -> list[list[str]]:
    """Names gathered with the other phases and tariffs of the same flow."""
    groups: dict[tuple[object, ...], list[str]] = {}
    for name in names:
        said = meaning(name)
        scope = said.kinds & {"mains", "grid", "home", "import", "use"}
        key = said.subject, said.measure, scope, _is_apparent(name), said.number
        groups.setdefault(key, []).append(name)
    return [parts for group in groups.values() for parts in _without_repeats(group)]


def _without_repeats(group: list[str]) -> list[list[str]]:
    """A total, or else the tariffs, or else the phases: never a total together with its parts."""

    def part(name: str) -> tuple[str, str]:
        return meaning(name).phase, meaning(name).tariff

    def fineness(name: str) -> tuple[bool, ...]:
        return tuple(map(bool, part(name)))

    coarsest = [name for name in group if fineness(name) == min(map(fineness, group))]
    return [coarsest] if len(set(map(part, coarsest))) == len(coarsest) else [[name] for name in coarsest]


def _partner(export: Meaning, found: list[Candidate]) -> Candidate | None:
    """The candidate from which an export is taken away."""
    free = [
        one
        for one in found
        if not one.exported
        and (one.meaning.measure == export.measure or not (one.meaning.measure and export.measure))
        and (one.meaning.says("import", "grid", "mains") or not one.meaning.says("home"))
    ]
    alike = [one for one in free if one.meaning.subject == export.subject]
    alike = [one for one in alike if one.meaning.number == export.number] or alike
    if not alike and all(one.meaning.subject != export.subject for one in found if one.exported):
        importing, using = ([one for one in free if one.meaning.says(kind)] for kind in ("import", "use"))
        likely = importing or using or (free if len(found) == 1 else [])
        alike = likely if len(likely) == 1 else []
    return max(
        alike, key=lambda one: [one.meaning.says(kind) for kind in ("import", "use", "grid")], default=None
    )


def _best(found: list[Candidate], glimpses: Mapping[str, np.ndarray]) -> list[Candidate]:
    """Those of the first rank; of them, active power before apparent, and power before its own energy."""
    ranks = [_rank(one, glimpses) for one in found]
    everything, found = found, [one for one, rank in zip(found, ranks, strict=True) if rank == min(ranks)]
    plain_power = [one for one in everything if one.meaning.measure == "power" and not one.meaning.subject]
    plain_power = [one for one in plain_power if not one.meaning.says("home", "use")]
    if (
        len(found) == 1
        and found[0].meaning.measure != "power"
        and _power_serves(found[0], plain_power, glimpses)
    ):
        found = plain_power
    found = [one for one in found if not _is_apparent(one.drawn[0])] or found
    found = [one for one in found if not all(_is_empty(glimpses.get(name)) for name in one.names)] or found
    powers = {one.meaning.subject for one in found if one.meaning.measure == "power"}
    found = [one for one in found if not (one.meaning.measure == "energy" and one.meaning.subject in powers)]
    found = [one for one in found if one.meaning.says("mains") and one.meaning.phase] or found
    measured = [one for one in found if one.meaning.measure]
    used = [one for one in found if one.meaning.says("use") and not one.meaning.subject]
    if len(used) == 1 and len(found) == 2:
        return used
    return measured if measured and not any(one.meaning.subject for one in measured) else found


def _rank(found: Candidate, glimpses: Mapping[str, np.ndarray]) -> int:
    said = found.meaning
    exports = bool(found.exported)
    if said.subject:
        supply = said.says("mains", "grid") or (exports and said.says("import", "use"))
        return _WHOLE_HOME if supply else _UNNAMED
    signs = [
        said.says("mains"),
        exports,
        said.says("grid"),
        said.says("import") and not all(_is_empty(glimpses.get(name)) for name in found.names),
        said.says("home"),
        said.says("total") or (len(found.drawn) > 1 and bool(said.phase or said.tariff)),
        True,
    ]
    return signs.index(True)


def _power_serves(energy: Candidate, powers: list[Candidate], glimpses: Mapping[str, np.ndarray]) -> bool:
    """Whether the home's power, which is finer, tells all that its energy does: it shows any export too."""
    if not powers or energy.meaning.subject or energy.meaning.says("mains", "home"):
        return False
    exports = any(name in glimpses and _moves(glimpses[name]) for name in energy.exported)
    signed = all(
        one.exported or any(np.any(glimpses.get(n, np.zeros(1)) < 0) for n in one.drawn) for one in powers
    )
    return signed or not exports


def _moves(values: np.ndarray) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 1


def _is_empty(values: np.ndarray | None) -> bool:
    return values is not None and not (np.abs(values) > 0).any()


def _is_apparent(name: str) -> bool:
    words = plain(name)
    return units.unit_within(name) in ("VA", "kVA") or any(w in words for w in ("apparent", "aprt", "schein"))
