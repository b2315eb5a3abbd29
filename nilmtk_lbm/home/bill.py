"""A home's whole bill: generation, then the small appliances, what is always on, and the large loads."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm.home import always_on as floor
from nilmtk_lbm.home.hours import Hours
from nilmtk_lbm.home.large_loads import hourly_loads
from nilmtk_lbm.home.melding import Melded, stated_prior
from nilmtk_lbm.home.model import COOKER, SOLAR, TUMBLE_DRYER, HomeModel
from nilmtk_lbm.home.solar import dimmed_days, generation, looks_like_imports_alone
from nilmtk_lbm.support.arrays import Array, Mask, within
from nilmtk_lbm.support.record import Estimate, Record

SHARP_SECONDS = 300  # readings this close show the small appliances one by one


@dataclass(frozen=True, eq=False)
class Bill:
    solar: Array  # (T,) watts generated: never NaN, and never less than the export
    names: tuple[str, ...]  # of the last columns of `estimate`, which follow the small appliances'
    estimate: Estimate  # its columns never sum to more than the net watts and `solar`
    ownership: dict[str, float]  # the probability that the home has each large load, and panels
    imports_only: bool  # the record has no export, yet looks as if the home has panels or a battery


def itemise(
    model: HomeModel,
    record: Record,
    small: Callable[[Record], Estimate],
    *,
    has: Collection[str] = (),
    lacks: Collection[str] = (),
    independent: bool = False,
    sharp_seconds: int = SHARP_SECONDS,
) -> Bill:
    """Split a `record` of net watts. Names in `has` and `lacks` that are not the model's are ignored.

    `small` is called once. On days read at least every `sharp_seconds` it gets all that was consumed, and
    the large loads are sought in what it leaves. On other days it gets what the large loads leave.
    """
    hours, prior = Hours(record), stated_prior(model, has, lacks)
    net, sharp = hours.means(record.watts), record.resolution <= sharp_seconds
    generates = np.array([name == SOLAR for name in model.names])
    melded = hourly_loads(model, net, hours.observed, prior, independent)
    sunshine = hours.filled(melded.watts[..., generates], independent).sum(axis=-1)
    solar = generation(record, hours, sunshine)
    consumed = record.watts + solar
    hidden = (sunshine > 50) | (net < 0) | (dimmed_days(net)[:, None] & (np.abs(np.arange(24) - 13) < 8))

    # A doubtful dryer, taken out first, would flatten the very bumps that show a dish washer.
    first = ~generates & np.array([name not in (COOKER, TUMBLE_DRYER) for name in model.names])
    ahead = melded.watts[..., first].sum(axis=-1, keepdims=True) * ~sharp[:, None, None]
    offered = consumed - _beside_floor(hours, consumed, ahead, hidden, independent)[0].sum(axis=1)
    appliances = _within(record, small(replace(record, watts=offered)), offered)
    taken = appliances.watts.sum(axis=1)
    if sharp.any() and taken.any():
        net_of_small = net - np.where(sharp[:, None], hours.means(taken + 0 * consumed), 0)
        net_of_small = np.maximum(net_of_small, np.minimum(net, 0) - sunshine)
        melded = hourly_loads(model, net_of_small, hours.observed, prior, independent)

    large = _large(model, record, hours, melded, ~generates, consumed - taken, hidden, independent)
    ownership = _ownership(model, melded, prior, hours.seen, independent)
    ownership.setdefault(SOLAR, float(SOLAR in has or (SOLAR not in lacks and solar.any())))
    return Bill(solar, model.loads, _joined(appliances, large), ownership, looks_like_imports_alone(net))


def _beside_floor(
    hours: Hours, rest: Array, hourly: Array, hidden: Mask, independent: bool
) -> tuple[Array, tuple[Array, Array, Array]]:
    """Spread `hourly` (D, 24, L) over the steps (T, L), in proportion to what `rest` holds above the floor.

    Where the loads exceed that, all give way alike. The floor's daily levels come back too.
    """
    total = hourly.sum(axis=-1)
    levels = floor.always_on(hours.means(rest), total, hidden, independent)
    room = np.maximum(rest - levels[0][hours.day], 0)
    portion = hourly / np.fmax(np.fmax(hours.means(room), total), 1e-9)[..., None]
    return hours.steps(portion) * np.nan_to_num(room)[:, None], levels


def _large(
    model: HomeModel,
    record: Record,
    hours: Hours,
    melded: Melded,
    loads: Mask,
    rest: Array,
    hidden: Mask,
    independent: bool,
) -> Estimate:
    """The large `loads`, and last what is always on, within the `rest` (T,) of what was consumed."""
    rest, hourly = np.maximum(rest, 0), melded.watts[..., loads]
    watts, (level, least, most) = _beside_floor(hours, rest, hourly, hidden, independent)
    # The seasonal part is left unknown: given to heating, it made that worse in homes left out.
    level = level if independent else floor.in_every_season(level, hours.seen)
    watts = np.column_stack([watts, np.fmin(level[hours.day], rest)])
    if (gaps := np.isnan(rest)).any():
        usual = hours.filled(np.dstack([hourly, np.tile(level[:, None], 24)]), independent)
        watts[gaps] = hours.steps(usual)[gaps]
    kwh, hours_seen = record.daily_kwh(watts), hours.observed.sum(axis=1)
    low = np.column_stack([melded.low[:, loads], least * hours_seen / 1000])
    high = np.column_stack([melded.high[:, loads], most * hours_seen / 1000])
    high = np.maximum(np.minimum(high, record.daily_kwh(rest)[:, None]), kwh)
    return Estimate(watts, np.minimum(low, kwh), high, np.append(model.correlation[loads], floor.CORRELATION))


def _within(record: Record, estimate: Estimate, ceiling: Array) -> Estimate:
    """The estimate, scaled down at steps where it sums to more than `ceiling`. Low ends come down with it."""
    watts = within(estimate.watts, np.maximum(ceiling, 0))
    before, after = record.daily_kwh(estimate.watts), record.daily_kwh(watts)
    low = estimate.low * np.divide(after, before, out=np.ones_like(after), where=before > 0)
    return replace(estimate, watts=watts, low=low)


def _joined(left: Estimate, right: Estimate) -> Estimate:
    return Estimate(
        *(np.hstack(pair) for pair in zip(vars(left).values(), vars(right).values(), strict=True))
    )


def _ownership(
    model: HomeModel, melded: Melded, prior: Array, seen: Mask, independent: bool
) -> dict[str, float]:
    """The highest probability in any span of the record; of independent days, the mean."""
    if seen.any():
        probability = (np.mean if independent else np.max)(melded.ownership[seen], axis=0)
    else:
        probability = 1 - prior[:, 0] / prior.sum(axis=1)
    return dict(zip(model.names, probability.tolist(), strict=True))
