"""Units of power and energy, and what a column's name says about its contents."""

import re
import unicodedata

# Watts in one unit of power, or watt-hours in one unit of energy.
UNITS = {"W": 1.0, "kW": 1e3, "VA": 1.0, "kVA": 1e3, "Wh": 1.0, "kWh": 1e3, "MWh": 1e6}

_SPELLINGS = {
    "W": r"w|watts?|wattage|вт",
    "kW": r"k ?w|kwh/h|k(?:ilo)? ?watts?|квт",
    "VA": r"va",
    "kVA": r"k ?va",
    "Wh": r"w[ ·.*-]?h(?:rs?|s)?|watts?[ -]?(?:hours?|stunden?)|вт[ ·.*-]?ч",
    "kWh": r"k ?w[ ·.*-]?h(?:rs?|s)?(?!/h\b)|k(?:ilo)? ?watts?[ -]?(?:hours?|stunden?)|квт[ ·.*-]?ч",
    "MWh": r"m ?wh",
}
_LONGEST_FIRST = ("kWh", "MWh", "Wh", "kVA", "kW", "VA", "W")

_POWER = re.compile(
    r"power(?! ?factor)|leistung|puissance|vermogen|poten[czt]|effekt"
    r"|\b(?:demand|(?<!controlled )load|mains|current consumption|currently)\b"
)
_ENERGY = re.compile(
    r"energ(?!y (?:meter|monitor))|zahlerstand|meterstand|\b(?:register|cumulative|counter)\b"
)
_OTHER_QUANTITY = re.compile(
    r"\bvolt(?!.?amp)|spannung|\btension|frequen|temperat|\bhumid(?:ity)?\b|power ?factor|\breact|blind[lae]"
    r"|reakt|reatt|\bbiern|induct|capacit"
    r"|\bcost|price|kosten|preis|carbon|[£€$%°]|\bper kwh|/ ?kwh|\b(?:tax|prix|prijs|precio|cout|importe)\b"
    r"|\b(?:v|vrms|irms|amps|amperes?|hz|pf|cos|k?varh?|temp|co ?2|m3|rssi|gbp|eur|usd|pence|kva?rh?)\b"
    r"|(?:^|\.)(?:gas|water)(?:$| ?[(\[]| (?:use|usage|consumption|meter|energy|k?wh)\b)"
)
_BOOKKEEPING = re.compile(
    r"#|unnamed.*|(?:interval|period|year|month|day|weekday|hour|minute|second)s?(?: ?\(.*)?"
    r"|(?:.* )?(?:id|idx|index|row|no\.?|nr\.?|number|serial|code|issues|flags?|status|quality"
    r"|count|duration|offset|tariff?|rate|version|multiplier|resolution|length)"
    r"|(?:.*\b)?(?:ean|mpan|mprn|nmi|cups|esi ?id|prm|pdl|pod|icp|gsrn|account"
    r"|zahlpunkt|\w*nummer|numero)\b.*"
)


def plain(name: str) -> str:
    """A name in lower case and without accents, its words set apart by single spaces."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z]|k[WV])|(?<=[A-Z][a-z])(?=[A-Z][a-z])", " ", name)
    letters = unicodedata.normalize("NFKD", name).casefold()
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).replace("_", " ").split())


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


def unit_named(text: str) -> str | None:
    """The unit that the whole of a text spells, if any."""
    if text.strip(" ()[]") == "mWh":
        return None
    text = text.strip(" ()[].").casefold()
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, text)), None)


def unit_within(name: str) -> str | None:
    """The unit in a name such as ``Power (kW)`` or ``energy_wh``. One in brackets goes first."""
    for inside in re.findall(r"[(\[]([^()\[\]]*)[)\]]", name):
        if unit := unit_named(inside):
            return unit
    for unit in _LONGEST_FIRST:
        if re.search(rf"(?<![^\W\d])(?:{_SPELLINGS[unit]})(?![^\W\d])", plain(name)) and "mWh" not in name:
            return unit
    return None


def without_unit(name: str) -> str:
    """A name less the unit at its end: ``Kettle (W)`` gives ``Kettle``."""
    units = "|".join(_SPELLINGS.values())
    return re.sub(rf"(?:[ _/]+(?:in )?(?:{units})|[ _]*[(\[](?:{units})[)\]])$", "", name, flags=re.I) or name


def speaks_of_power(name: str) -> bool:
    unit = unit_within(name)
    return not is_energy(unit) if unit else bool(_POWER.search(plain(name)))


def speaks_of_energy(name: str) -> bool:
    unit = unit_within(name)
    return is_energy(unit) if unit else bool(_ENERGY.search(plain(name))) and not speaks_of_power(name)


def is_other_quantity(name: str) -> bool:
    """Whether a name speaks of volts, amps, money or the like."""
    words = plain(name)
    if re.search(r"\bcurrent\b|[(\[]m?a[)\]]", words) and not (
        speaks_of_power(name) or speaks_of_energy(name)
    ):
        return True
    return bool(_OTHER_QUANTITY.search(words))


def is_bookkeeping(name: str) -> bool:
    """Whether a name speaks of a row number, a flag or the like."""
    measures = unit_within(name) or speaks_of_power(name) or speaks_of_energy(name)
    return bool(_BOOKKEEPING.fullmatch(plain(name))) and not measures
