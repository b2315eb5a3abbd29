"""Every tuned constant of inference. Two scripts choose them, on homes left out of training.

`benchmarks/tune.py` chooses those of a day's posterior, and `benchmarks/tune_record.py` those of a record.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """What every appliance needs, whether or not the networks read it."""

    quiet_watts: float  # the scale of the unknown load's steps when nothing is going on
    busy: float  # it grows by this much of the median step nearby
    make_spread: float  # how far another make's power may be from a state's, as a share of it
    outliers: float  # the share of switches that another load hides
    part_step: float  # a step that holds more than this share of a switch counts as switched
    edge_weight: float  # the power to which an edge's likelihood ratio is raised
    brief_odds: float  # a factor on every change of state, for an appliance with brief runs,
    long_odds: float  # for one with long runs,
    cycling_odds: float  # and for one that runs by itself
    passes: int  # in which the appliances compete for the edges
    draws: int  # of whole days; more change the answer little
    peak: float  # a run must reach this probability,
    extent: float  # and lasts while it stays above this share of that
    sure: float  # a run that is less probable than this has its power marked down
    measured: float  # the share of a run's power that is read from the height of the mains
    faintest: float  # an appliance that is on draws at least this share of its lowest running state
    home_error: float  # a home's own factor on a day's energy may be this far from 1
    cycling_error: float  # the same, for an appliance that runs by itself
    doubt_below: float  # the range reaches this many times the doubtful energy further down,
    doubt_above: float  # and this many times further up
    unseen: float  # and further up again, by this share of the room that the day has to hide a run
    overlapping: float  # and by this share of the unexplained energy during its runs
    standby: float  # and by this share of what is always on
    correlation: float  # between the errors of two days in one home
    cycling_correlation: float  # the same, for an appliance that runs by itself


@dataclass(frozen=True)
class Unaided(Constants):
    relaxed: float  # a move with full weight in the relaxed answer is this much likelier, plus one
    shortfall: float  # the weight, per hour, of a state's lack of room in the mains
    ragged: float  # the weight, per step, of how ragged the mains is
    still_watts: float  # in judging that, a whole day's steps have a scale this much over their median


@dataclass(frozen=True)
class Guided(Constants):
    evidence_weight: float  # of the networks' answer at one two-minute step of a twenty-minute run
    redundancy: float  # that weight falls with this power of the length of a run
    rarity: float  # the share of a state's prior log odds that is divided out of their answer
    read_share: float  # the share of the probability of being on that is the networks' own


@dataclass(frozen=True)
class WholeRecord:
    """Those whose worth shows only when whole records are explained."""

    alpha: float  # the weight of the surveys behind the synthetic homes, in a log pool with the population
    narrowing: float  # of the spread of homes' use, so that a home's bias is less often taken for its habits
    most_days: float  # a longer record counts as this many, since no real home has exactly one of the looks
    sureness: float  # the weight of how sure the networks are of an appliance's runs, in its ownership
    cycling_level: float  # the weight of the survey's posterior in a fridge's level, at fine steps
    small_lean: float  # a doubtful appliance's estimate is scaled by its odds of being owned, to this power
    large_lean: float  # the same, for a large load
    prior_runs: float  # in adapting, the trained powers weigh as much as this many of the home's runs
    reach: float  # a height further than this share, and a standard deviation, from a state is another load
    least_shown: float  # the share of a fridge's power that its step in the mains may show
    alike: float  # steps within this share of the median step are the same appliance's
    seed_noise: float  # the factor on the model's noise, in the relaxed answer that seeds the posterior


UNAIDED = Unaided(
    quiet_watts=6.4,
    busy=1.22,
    make_spread=0.1,
    outliers=0.338,
    part_step=0.38,
    edge_weight=1.2,
    brief_odds=2.3,
    long_odds=1.5,
    cycling_odds=2.8,
    passes=2,
    draws=64,
    peak=0.25,
    extent=0.92,
    sure=1.0,
    measured=0.5,
    faintest=0.25,
    home_error=0.04,
    cycling_error=0.324,
    doubt_below=2.465,
    doubt_above=0.156,
    unseen=0.171,
    overlapping=0.067,
    standby=0.081,
    correlation=1.0,
    cycling_correlation=0.9,
    relaxed=2.0,
    shortfall=7.5,
    ragged=0.7,
    still_watts=2.8,
)
GUIDED = Guided(
    quiet_watts=6.4,
    busy=2.25,
    make_spread=0.15,
    outliers=0.15,
    part_step=0.38,
    edge_weight=1.7,
    brief_odds=5.4,
    long_odds=0.5,
    cycling_odds=2.25,
    passes=1,
    draws=32,
    peak=0.261,
    extent=0.9,
    sure=1.0,
    measured=0.3,
    faintest=0.25,
    home_error=0.079,
    cycling_error=0.381,
    doubt_below=1.21,
    doubt_above=1.823,
    unseen=0.016,
    overlapping=0.141,
    standby=0.063,
    correlation=1.0,
    cycling_correlation=0.8,
    evidence_weight=0.58,
    redundancy=0.367,
    rarity=0.2,
    read_share=0.35,
)
RECORD = WholeRecord(
    alpha=0.667,
    narrowing=0.8,
    most_days=11.2,
    sureness=1.0,
    cycling_level=0.5,
    small_lean=2.0,
    large_lean=2.0,
    prior_runs=6.0,
    reach=0.45,
    least_shown=0.6,
    alike=0.2,
    seed_noise=8.0,
)
