"""What the name of a column or a sensor says of its flow, in the languages that suppliers write."""

import re
from dataclasses import dataclass
from functools import lru_cache

from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.units import plain

# Codes, as words. OBIS 1.8.x is the energy drawn in tariff x (0 for all) and 1.7.0 the power; 2 is returned.
_CODES = (
    (r"\bp1[ ._-]?(?:meter|reader|dongle)| \(column \d+\)$|import\W*export|^sensor\.", " "),
    (r"(?:\b1[-.]\d[:.])?\b([12])[. ]([789]|29)[. ](\d)\b(?:[*.]255)?", r" obis\1 obis\2 t\3 "),
    (r"\bobis1\b|\b[ap]\+(?!\w)|\+[ap]\b", " import "),
    (r"\bobis2\b|\b[ap]-(?![\w ])|(?<!\w)-[ap]\b|\b[ap]-(?= ?[(\[k])", " export "),
    (r"\bobis\d+|\bt0\b", " "),
    (r"(^|\b(?:energy|power|grid|total|k?wh) )in\b(?! k?w)|^ae\b(?! auto)", r"\1 import"),
    (r"(^|\b(?:energy|power|grid|total|k?wh) )out\b|^as\b", r"\1 export"),
    (r"\bb\d\b(?: ?\(?k?wh\)?)?$", r"export \g<0>"),  # NEM12's name for it
    (r"[^\w]+", " "),
)
_VOCABULARY = {
    # Neither the home's use nor its exchange with the grid.
    "aside": r"batter\w*|powerwall|akku|speicher|forecast|prognos\w*|self \w+|eigen\w+|auto ?consum\w+"
    r"|autocons\w*|direct\w* consum\w+",
    "extreme": r"max\w*|mini\w+|(?<!\d )min|spitze\w*|\w*vermogenpiek|piekvermogen|maandpiek",
    "export": r"export\w*|return\w*|ret|to (?:the )?grid|grid feed(?: in)?|fee?d ?in\w*"
    r"|surplus(?: generation)?"
    r"|back ?feed|received|sold|sell|excess|outflow|reverse|(?:netz)?einspeis\w*|eingespeist\w*"
    r"|ruck(?:liefer|speis)\w*"
    r"|uberschuss\w*|terug\w*|in[jy]e[ck]\w+|injet\w+|vertid[ao]|excedentes?|immess[ao]|immissione"
    r"|oddan\w+|eksport\w*|inmat\w+|innmat\w+|myynti|dodavka",
    "import": r"import\w*|from (?:the )?grid|deliver\w+|purchased?|bought|buy|inflow|forward|drawn"
    r"|offtake|withdraw\w+|kjop|kob|kop"
    r"|(?:netz|strom)?bezug|bezogen\w*|afname|(?:ge)?lever(?:ing|d)|soutir\w+|prelev\w+|prelievo|pobor"
    r"|pobran\w+|uttag|uttak|osto|odber",
    "panels": r"solar\w*|pv|yield",
    "generation": r"generat\w+|generac\w+|produ[ck]\w*|erzeug\w+|opwek\w*|tuotanto|lieferung",
    "tariff": r"(?:tarif+[ae]?|rate|register|zone|fascia|strefa|periodo?) ?\d|[tfpeb]\d|easf\d+|(?:hc)?h[pc]"
    r"|[hn]t|(?:hoch|nieder|dag|nacht|dal)tari\w+|(?:off|on|mid|super off) ?peak|peak|shoulder|day|night|dag"
    r"|na[ct]ht|natt?|tag|jour|nuit|dal|piek|norma+l|laag|hoog|low|high|(?:heures? )?(?:plein|creus)es?"
    r"|punta|llano|valle|ponta|cheias?|vazio|controlled ?load(?: \d)?|general(?: ?usage)?|weekend",
    "phase": r"l ?[123]|(?:phase|fase|faza|ph|leg|line) ?l?[123abcrst]|channel [abc]",
    "letter": r"[abc]",
    "number": r"[123]",
    "mains": r"mains?|aggregate",
    "grid": r"grid|net|netto|netz|site",
    "home": r"(?:whole )?(?:house|home)(?:hold)?|haus(?:verbrauch)?|use",
    "use": r"consum\w+|consomm\w+|usage|used|(?:strom|gesamt)?verbr[au]\w+|forbru[gk]|forbrukning|kulutus"
    r"|zuzycie|spotreba",
    "total": r"total\w*|totaal|sum|summe|gesamt",
    # Words that tell no flow from another.
    "filler": r"act|a[ck]ti[vef]\w*|attiva|czynna|real|apparent|mean|average|avg|instant\w*|curr(?:ent"
    r"|ently)?"
    r"|ele[ck]tri\w*|strom|stroom|power|energ\w+|demand|load|(?:wirk)?(?:leistung|energie)|puissance|vermogen"
    r"|poten[czt]\w+|k? ?(?:wh?s?|va)|(?:k|kilo)?watt\w*|in|en|de|meter|interval|tarif+|rate|register|index"
    r"|reading|zahlerstand|meterstand|cumulative",
}
_WORDS = re.compile("|".join(rf"\b(?P<{kind}>{words})\b" for kind, words in _VOCABULARY.items()))


@dataclass(frozen=True)
class Meaning:
    kinds: frozenset[str]  # of the words in the name: keys of the vocabulary
    subject: str  # the rest: ``Kettle power L1 (W)`` gives ``kettle``
    measure: str  # "power", "energy" or ""
    phase: str
    tariff: str
    number: str  # a bare 1, 2 or 3, which tells one meter or circuit from another

    def says(self, *kinds: str) -> bool:
        return not self.kinds.isdisjoint(kinds)

    @property
    def is_export(self) -> bool:
        return self.says("export")

    @property
    def is_generation(self) -> bool:
        return self.says("generation", "panels") and not self.says("export", "import", "mains", "grid", "use")


@lru_cache(maxsize=8192)
def meaning(name: str) -> Meaning:
    words = plain(re.sub(r"(?<=[a-z]{3})(?=[LT]?\d\b)", " ", name))
    for code, replacement in _CODES:
        words = re.sub(code, replacement, words)
    found: dict[str, str] = {}
    previous, end = "", 0
    for match in _WORDS.finditer(words):
        kind = str(match.lastgroup)
        if previous in ("mains", "grid", "import", "export") and not words[end : match.start()].strip():
            kind = {"letter": "phase", "number": "phase" if previous == "mains" else "tariff"}.get(kind, kind)
        found[kind] = f"{found.get(kind, '')} {match[0]}".strip()
        previous, end = kind, match.end()
    subject, letter = _WORDS.sub("", words).replace(" ", ""), found.get("letter", "")
    if found.keys() == {"letter"}:
        subject += letter
    return Meaning(
        kinds=frozenset(found),
        subject=subject and subject + letter,  # "Flat A" is no phase, but "Power A" is
        measure="power" if units.speaks_of_power(name) else "energy" if units.speaks_of_energy(name) else "",
        phase=found.get("phase", "" if subject else letter)[-1:],
        tariff=found.get("tariff", ""),
        number="" if "tariff" in found else found.get("number", ""),
    )
