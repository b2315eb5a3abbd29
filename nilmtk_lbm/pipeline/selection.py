"""Which parts of a model its settings put to work, and what the user's names mean in it."""

from dataclasses import replace

from nilmtk_lbm.errors import ParameterError, suggest
from nilmtk_lbm.home.model import ALWAYS_ON, SOLAR
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.pipeline import everyday
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name

NO_PAPER = "The paper has no large loads, and this model has nothing else. Leave preset='paper' out."


def reported(household: Household, settings: Settings) -> dict[Name, Name]:
    """The model's own name for each load to report."""
    loads = _for_method(household, settings).loads
    if settings.preset == "paper" and household.home and not loads:
        raise ParameterError(NO_PAPER)
    wanted = settings.appliances or loads
    pairs = names.pair_up(wanted, loads)
    for name in [name for name in wanted if name not in pairs]:
        own = everyday.load_meant(name, loads)
        if own is None:
            raise ParameterError(f"The model has no {name!r} to report. {suggest(name, loads)}")
        if rivals := [other for other in pairs if pairs[other] == own]:
            raise ParameterError(
                f"{rivals[0]!r} and {name!r} both mean the model's {own!r}, which it cannot split. "
                "Ask for only one of them."
            )
        pairs[name] = own
    return {name: pairs[name] for name in wanted}


def at_work(household: Household, settings: Settings) -> Household:
    """Unreported appliances still explain their part. A fixed order makes the user's irrelevant."""
    shown = reported(household, settings).values()
    kept = [a for a in household.appliances if not household.catalogue or a.name in shown]
    return replace(
        _for_method(household, settings), appliances=tuple(sorted(kept, key=lambda a: repr(a.name)))
    )


def in_own_names(household: Household, settings: Settings) -> Settings:
    """The settings, with `has` and `lacks` checked and spelt as the model spells them."""

    def own(key: str, name: Name) -> Name:
        found = stated_load(household, name)
        if found is None:
            raise ParameterError(
                f"{key} names {name!r}, which is not a load that a home may have or lack. "
                f"{suggest(name, _optional(household))}"
            )
        if key == "lacks" and everyday.is_only_part(name, found):
            raise ParameterError(
                f"lacks names {name!r}, but the model's {found!r} covers more than that. If the home has "
                f"nothing of the kind, name {found!r}. Otherwise leave it out."
            )
        return found

    has, lacks = ([own(key, name) for name in getattr(settings, key) or ()] for key in ("has", "lacks"))
    if both := [name for name in has if name in lacks]:
        raise ParameterError(f"{both[0]!r} is in both has and lacks. Take it out of one.")
    return replace(settings, has=tuple(dict.fromkeys(has)), lacks=tuple(dict.fromkeys(lacks)))


def stated_load(household: Household, name: Name) -> Name | None:
    """The load that a name in `has` or `lacks` means."""
    known = _optional(household)
    return names.best_match(name, known) or everyday.load_meant(name, known)


def _optional(household: Household) -> list[Name]:
    return [name for name in dict.fromkeys([*household.loads, SOLAR]) if name != ALWAYS_ON]


def _for_method(household: Household, settings: Settings) -> Household:
    """Only "guided" reads evidence of the appliances, and the paper has no large loads."""
    return replace(
        household,
        coarse=household.coarse if settings.method == "guided" else None,
        home=None if settings.preset == "paper" else household.home,
    )
