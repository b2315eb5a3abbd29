"""Whether readings make sense as a home's, and what must be said of how they were taken."""

from datetime import tzinfo

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.shapes import TOLERATED_SHARE
from nilmtk_lbm.meters.cells.units import is_energy
from nilmtk_lbm.meters.channel import HOUR, MINUTE, MISSING, Channel, index_of, shown
from nilmtk_lbm.meters.flows.meaning import meaning
from nilmtk_lbm.meters.messages import Remarks, counted, duration, quoted
from nilmtk_lbm.meters.watts.power import (
    AMOUNTS,
    LEAST_MEAN,
    MOST_MEAN,
    REGISTER,
    SPIKE,
    Power,
    rises_and_falls,
)
from nilmtk_lbm.meters.watts.spacing import usual_step


class UnitError(DataError):
    """Readings make no sense in their unit, or in watts. The message still lacks its remedy."""


def check_unit(channel: Channel) -> None:
    """Refuse to take for watts a channel that has no unit and looks like energy."""
    if channel.unit:
        return
    rises, falls = rises_and_falls(channel.values)
    if channel.cumulative or (rises >= 20 and falls <= rises / 25):
        raise UnitError(f"{quoted(channel.name)} keeps rising, like a meter's register, and has no unit.")
    said, step = meaning(channel.name), usual_step(channel.times)
    vague = (
        said.says("import", "export", "use", "tariff") and step >= 5 * MINUTE
    )  # Wh are then of a size with W
    if said.measure == "energy" or (not said.measure and (vague or step > 2 * HOUR)):
        raise UnitError(f"{quoted(channel.name)} may be energy, but has no unit.")


def mean_size(watts: np.ndarray) -> float:
    """The mean, whatever the sign, with a few absurd readings cut down."""
    sizes = np.abs(watts[:: len(watts) // 200_000 * 2 + 1])
    sizes = sizes[~np.isnan(sizes)]
    if len(sizes) == 0:
        return 0.0
    return float(np.minimum(sizes, max(np.quantile(sizes, 0.9, method="lower"), MOST_MEAN)).mean())


def check_flow(watts: np.ndarray, name: str, *, has_export: bool) -> None:
    """Refuse a mains that never draws, unless the file itself says that it exports."""
    exports = (watts < 0).any()
    if not ((watts > 0).any() or (exports and has_export)):
        cause = "negative; is the clamp on backwards?" if exports else "zero or missing."
        raise DataError(f"Every reading of {quoted(name)} is {cause} Check the meter, and export it again.")


def check_size(watts: np.ndarray, name: str, unit: str | None, *, is_mains: bool) -> None:
    """Refuse readings that no home would give in the unit that they were read in."""
    mean = mean_size(watts)
    small = is_mains and mean < LEAST_MEAN and (unit is None or np.nanmax(np.abs(watts)) < 2 * LEAST_MEAN)
    if small or mean > MOST_MEAN:
        raise UnitError(
            f"Read in {unit or 'watts'}, {quoted(name)} has a mean of "
            f"{mean:,.{2 if mean < 100 else 0}f} W, too {'little' if small else 'much'} for a home."
        )


def without_spikes(watts: np.ndarray, name: str, remarks: Remarks) -> np.ndarray:
    """Loggers write 65535, 99999 and the like when they fail. A home that often draws as much is believed."""
    spikes, bound = np.abs(watts) > SPIKE, SPIKE
    if spikes.sum() > max(2, len(watts) / 100):
        spikes, bound = np.abs(watts) > limits.MAX_WATTS, limits.MAX_WATTS
    if not spikes.any():
        return watts
    count = counted(int(spikes.sum()), "reading")
    doubtful = bool(spikes.mean() > TOLERATED_SHARE)
    remarks.note(f"{quoted(name)} has {count} over {bound:,.0f} W, taken as unobserved.", doubtful=doubtful)
    return np.where(spikes, np.nan, watts)


def note_assumptions(channels: list[Channel], powers: list[Power], remarks: Remarks) -> None:
    for channel, power in zip(channels, powers, strict=True):
        if channel.unit is None:
            remarks.note("The file gives no unit, so watts are assumed; --unit gives another.")
        if channel.unit_from == "title":
            remarks.note(f"The unit, {channel.unit}, is taken from the title lines; --unit gives another.")
        if channel.unit in ("VA", "kVA") and channel.unit_from != "data set":
            remarks.warn("Apparent power is taken as watts, which overstates use.")
        if power.hourly_until != MISSING:
            remarks.note(
                f"{quoted(channel.name)} has only hourly statistics before {shown(power.hourly_until)} UTC."
            )
        if power.lengths is not None:
            remarks.note(
                "Rows come only on change, so each holds until the next and is weighted by its time."
            )
        elif channel.stamped_at_end and power.quantity != REGISTER:
            remarks.note("Each time is taken as the end of its interval; --stamps start changes that.")
        elif power.quantity == AMOUNTS:
            remarks.note("Each time is taken as the start of its interval; --stamps end changes that.")


def warn_of_oddities(times: np.ndarray, watts: np.ndarray, zone: tzinfo, remarks: Remarks) -> None:
    """Of a meter's observed readings."""
    if (step := usual_step(times)) > 2 * HOUR:
        remarks.warn(
            f"Its readings are {duration(step)} apart, too far to tell appliances from one another. Download "
            "readings for every hour or less; suppliers call them interval, hourly or half-hourly data."
        )
    elif (watts < 0).any():
        some = slice(None, None, len(times) // 100_000 + 1)
        at_night = watts[some][index_of(times[some], zone).hour < 4]
        if len(at_night) > 6 and np.mean(at_night < 0) > 0.8:
            remarks.warn("It exports on most nights. Check that its sign, and its time zone, are right.")


def looks_on_change(channel: Channel, gaps: int) -> bool:
    """Whether a fast log with many gaps and no value twice in a row was written only on change."""
    if channel.on_change or channel.stamped_at_end or is_energy(channel.unit or "W"):
        return False
    values = channel.values
    uneven = gaps > max(10, len(values) / 20) and usual_step(channel.times) < 5 * MINUTE
    return bool(uneven and not np.isnan(values).any() and np.mean(values[1:] == values[:-1]) < 0.002)
