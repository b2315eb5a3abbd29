"""Explaining a home's whole record: its solar, its small appliances and its large loads."""

from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm.errors import warn
from nilmtk_lbm.home.bill import SHARP_SECONDS, itemise
from nilmtk_lbm.home.model import SOLAR
from nilmtk_lbm.inference.appliances import Appliances, Use
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array, Mask, stretches
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.ownership import LIKELY_PANELS
from nilmtk_lbm.support.record import Estimate, Record

_HAS_SOLAR = "If you have panels, say so with --has solar (in Python, has=['solar'])."


@dataclass(frozen=True, eq=False)
class Explanation:
    """All that is inferred from one record."""

    names: list[Name]  # of the columns of `estimate`: the appliances of `use`, then the large loads
    estimate: Estimate
    solar: Array  # (T,) watts generated
    ownership: dict[Name, float]  # the probability that the home has each load, and panels
    use: Use
    solar_range: tuple[float, float] | None = None  # of the kWh generated in all


def explain_record(record: Record, household: Household, settings: Settings, backend: Backend) -> Explanation:
    """Explain net watts. `settings.has` and `settings.lacks` must hold the household's own names."""
    has, lacks = settings.has or (), settings.lacks or ()
    appliances = _owned(household, settings, backend)
    off = _switched_off(record) & settings.adapt
    record = replace(record, watts=np.where(off, np.nan, record.watts))
    if household.home and np.isfinite(record.watts).any():
        found = _whole_bill(record, appliances)
    else:
        found = _appliances_alone(record, appliances)
    found.solar[off] = found.estimate.watts[off] = 0
    stated = dict.fromkeys(has, 1.0) | dict.fromkeys(lacks, 0.0)
    ownership = dict.fromkeys(household.loads, 1.0) | found.ownership | stated
    if SOLAR in lacks and found.solar.any():
        warn("The home is said to lack solar, but mains has negative readings. They are taken for export.")
    return replace(found, ownership=ownership)


def adapted_to_record(
    record: Record, household: Household, settings: Settings, backend: Backend
) -> Household:
    """The appliances that the home may have, with their powers moved towards those in its net watts."""
    drawn = replace(record, watts=np.where(record.watts < 0, np.nan, record.watts))
    return _owned(household, settings, backend).adapted_to(drawn)


def _switched_off(record: Record) -> Mask:
    """Steps (T,) in a day or more of exact zeros, as before moving in, which say nothing of habits."""
    off = np.zeros(len(record.watts), dtype=bool)
    for first, end in zip(*stretches(record.watts == 0), strict=True):
        off[first:end] = (end - first) * record.period >= 86400
    return off & (record.watts > 0).any()


def _owned(household: Household, settings: Settings, backend: Backend) -> Appliances:
    kept = tuple(a for a in household.appliances if a.name not in (settings.lacks or ()))
    return Appliances(replace(household, appliances=kept), settings, backend)


def _whole_bill(record: Record, appliances: Appliances) -> Explanation:
    household, settings = appliances.household, appliances.settings
    assert household.home is not None
    uses: list[Use] = []

    def small(consumed: Record) -> Estimate:
        uses.append(appliances(consumed))
        return uses[-1].estimate

    has, lacks = ([str(name) for name in names or ()] for names in (settings.has, settings.lacks))
    followed = appliances.coarsest if record.period == household.sample_period <= SHARP_SECONDS else 0
    sharp = SHARP_SECONDS if household.coarse else followed
    bill = itemise(
        household.home,
        record,
        small,
        has=has,
        lacks=lacks,
        independent=not settings.adapt,
        sharp_seconds=sharp,
    )
    if bill.imports_only and SOLAR not in lacks:
        when = " for weeks on end" if (record.watts < 0).any() else ""
        warn(
            f"mains has no export{when}, yet it falls to nothing for hours at a time, as it does with solar "
            "panels or a battery. What they supplied is missing or only guessed. If your meter records "
            f"export, download that too. {_HAS_SOLAR}"
        )
    if exporting := int((record.watts < 0).sum()):
        if SOLAR not in household.home.names:
            _warn_of_unlearned_solar(exporting)
        elif bill.ownership[SOLAR] < LIKELY_PANELS and SOLAR not in lacks:
            warn(
                f"mains is negative at {exporting:,} of its steps. They count as export, but do not look "
                f"like that of solar panels, and may be a battery's or faulty readings. {_HAS_SOLAR}"
            )
    (use,) = uses
    ownership = dict(zip(household.names, use.ownership.tolist(), strict=True)) | bill.ownership
    return Explanation(
        [*household.names, *bill.names], bill.estimate, bill.solar, ownership, use, bill.solar_range
    )


def _appliances_alone(record: Record, appliances: Appliances) -> Explanation:
    """With no model of panels, a step that exports hides the appliances, as a gap does.

    Generation there is the export plus what they are expected to draw.
    """
    exporting = record.watts < 0
    if exporting.any():
        _warn_of_unlearned_solar(int(exporting.sum()))
    use = appliances(replace(record, watts=np.where(exporting, np.nan, record.watts)))
    estimate = use.estimate
    hidden = record.daily_kwh(estimate.watts * exporting[:, None])
    solar = np.where(exporting, estimate.watts.sum(axis=1) - record.watts, 0)
    names = appliances.household.names
    ownership = dict(zip(names, use.ownership.tolist(), strict=True)) | {SOLAR: float(exporting.any())}
    return Explanation(names, replace(estimate, high=estimate.high + 2 * hidden), solar, ownership, use)


def _warn_of_unlearned_solar(steps: int) -> None:
    warn(
        f"mains is negative at {steps:,} steps, which are taken for export. This model has not learned solar "
        "panels, so it finds only the least that they can have generated."
    )
