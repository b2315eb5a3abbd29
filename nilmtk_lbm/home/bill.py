"""A home's whole bill: generation, then the small appliances, what is always on, and the large loads."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm.home import always_on as floor
from nilmtk_lbm.home.hours import Hours
from nilmtk_lbm.home.inputs import detail_of
from nilmtk_lbm.home.large_loads import hourly_loads
from nilmtk_lbm.home.melding import Melded, stated_prior
from nilmtk_lbm.home.model import COOKER, SOLAR, TUMBLE_DRYER, HomeModel
from nilmtk_lbm.home.sharing import beside_floor, large_estimate, with_doubt_of
from nilmtk_lbm.home.solar import dimmed_days, generation, generation_range, looks_like_imports_alone
from nilmtk_lbm.support.arrays import Array, Mask, within
from nilmtk_lbm.support.record import Estimate, Record

SHARP_SECONDS = 300  # readings this close show the small appliances one by one


@dataclass(frozen=True, eq=False)
class Bill:
    solar: Array  # (T,) watts generated: never NaN, and never less than the export
    solar_range: tuple[float, float] | None  # of its kWh in all; None if the model has not learned panels
    names: tuple[str, ...]  # of the last columns of `estimate`, which follow the small appliances'
    estimate: Estimate  # its columns never sum to more than the net watts and `solar`
    ownership: dict[str, float]  # the probability that the home has each large load, and panels
    imports_only: bool  # weeks with no export look as if the home has panels or a battery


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
    shut, lived_floor = (np.zeros_like(net, bool), 0.0) if independent else floor.shut_down(net)

    def loads_in(hourly: Array, watts: Array) -> Melded:
        detail = detail_of(hours.quarters(watts), record.resolution[:, None])
        hourly = np.where(shut & (hourly >= 0), lived_floor, hourly)
        return hourly_loads(model, hourly, detail, hours.observed, prior, independent)

    melded = loads_in(net, record.watts)
    sunshine = hours.filled(melded.watts[..., generates], independent).sum(axis=-1)
    solar = generation(record, hours, sunshine)
    solar_range = generation_range(record, solar, model, melded)
    consumed = record.watts + solar
    hidden = (sunshine > 50) | (net < 0) | (dimmed_days(net)[:, None] & (np.abs(np.arange(24) - 13) < 8))

    # A doubtful dryer, taken out first, would flatten the very bumps that show a dish washer.
    first = ~generates & np.array([name not in (COOKER, TUMBLE_DRYER) for name in model.names])
    ahead = melded.watts[..., first].sum(axis=-1, keepdims=True) * ~sharp[:, None, None]
    offered = consumed - beside_floor(hours, consumed, ahead, hidden, independent)[0].sum(axis=1)
    appliances = _within(record, small(replace(record, watts=offered)), offered)
    taken = appliances.watts.sum(axis=1)
    if sharp.any() and taken.any():
        left = record.watts - taken * record.each_step(sharp)
        melded = loads_in(np.maximum(hours.means(left), np.minimum(net, 0) - sunshine), left)

    seasons = None if independent else hours.seen & ~shut.any(axis=1)
    large = large_estimate(model, record, hours, melded, ~generates, consumed - taken, hidden, seasons)
    quietest = floor.quietest_hours(hours.means(consumed), hidden)
    large = with_doubt_of(appliances, large, record, hours, quietest)
    ownership = _ownership(model, melded, prior, hours.seen, independent)
    ownership.setdefault(SOLAR, float(SOLAR in has or (SOLAR not in lacks and solar.any())))
    estimate = _joined(appliances, large)
    return Bill(solar, solar_range, model.loads, estimate, ownership, looks_like_imports_alone(net))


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
