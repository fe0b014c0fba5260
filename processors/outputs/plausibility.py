"""Which sources' forecasts look as if they were in another unit than the prices.

A day's level is its mean absolute value. The nearest mix-ups are cents per kWh (10 times) and kroner (7.5 to 12), but
in a windy zone true days also differ by so much. So a source is implausible only in one of two ways:

- Its level is far from the usual one and well beyond every recent day's, and the baseline does not expect that too. A
  low level must also be rare for so unsteady a market, or come with an ordinary day's profile.
- It is a scaled copy of what the other sources say, and they are the nearer to the usual level.

The numbers were chosen so that under 1% of days are marked in each league set, even with the prices as the forecast.
"""

from itertools import groupby

import numpy as np

from curvecast.processors.models.interface import ForecastDay
from curvecast.schemas.arrays import Bools, Floats
from curvecast.schemas.events import BASELINE
from curvecast.schemas.times import DAY

# Factors on a level: from the median recent day, from the most extreme one, and from the other sources.
OFF_USUAL, BEYOND_ALL, OFF_OTHERS = 5.0, 2.0, 6.0
# A low level is rare at so many standard deviations of the recent log levels, within these bounds on the factor. With
# fewer days than a week, the upper bound holds.
RARE_DEVIATIONS, RARE_FACTORS, WEEK = 6.0, (7.0, 60.0), 7
# The baseline expects a level that is within this factor of its own.
LIKE_BASELINE = 2.5
# Scaled to the same level, one profile is a copy of another if their mean distance is under this share of that level.
LIKE_PROFILE = 0.25
# Near zero a ratio says nothing: the least usual level, in ticks, against which a day can be too low and too high.
LEAST_FOR_LOW, LEAST_FOR_HIGH = 200, 500
# With this share of prices at exactly zero, as in a spread, no level is too low.
COMMON_ZERO = 0.1


def implausible_sources(day: ForecastDay, recent_prices: list[Floats]) -> Bools:
    """For each source of the panel. `recent_prices` are the last 28 priced days'. The baseline is never marked."""
    panel = day.panel
    known, is_vendor = ~np.isnan(panel.values), np.array([name != BASELINE for name in panel.sources])
    recent = _recent_levels(recent_prices) if is_vendor.any() else []
    if not recent:
        return np.zeros(len(known), np.bool_)
    usual, levels = recent[len(recent) // 2], _levels(panel.values, known)
    # A few hours alone may well be cheap.
    most_of_day = known @ day.length >= DAY / 2

    odd: Bools = levels > max(OFF_USUAL * max(usual, LEAST_FOR_HIGH * day.tick), BEYOND_ALL * recent[-1])
    for row in np.flatnonzero(most_of_day & (levels < min(usual / OFF_USUAL, recent[0] / BEYOND_ALL))):
        odd[row] = _is_too_low(day, panel.values[row], recent_prices, recent)
    for baseline in panel.values[~is_vendor]:
        expected = _levels(baseline, known & ~np.isnan(baseline))
        odd &= (levels > LIKE_BASELINE * expected) | (levels <= expected / LIKE_BASELINE)
    off_some_other = (levels > OFF_OTHERS * levels.min()) | (levels < levels.max() / OFF_OTHERS)
    for row in np.flatnonzero(most_of_day & off_some_other & is_vendor & ~odd):
        odd[row] = _copies_others(panel.values[row], np.delete(panel.values, row, axis=0), usual)
    odd &= is_vendor
    return odd


def _recent_levels(recent_prices: list[Floats]) -> list[float]:
    """The days' levels, sorted. A day of all zeros is most likely a fault, and is left out."""
    levels: list[float] = []
    for periods, days in groupby(recent_prices, len):
        totals = np.abs(np.array(list(days))).sum(axis=1)
        levels += (totals[totals > 0] / periods).tolist()
    return sorted(levels)


def _is_too_low(day: ForecastDay, values: Floats, recent_prices: list[Floats], recent: list[float]) -> bool:
    """Whether values that are lower than any recent day's are no true day either. `recent` are the levels, sorted."""
    usual, known = recent[len(recent) // 2], ~np.isnan(values)
    if usual <= LEAST_FOR_LOW * day.tick or (np.concatenate(recent_prices) == 0).mean() > COMMON_ZERO:
        return False
    rare = RARE_FACTORS[1]
    if len(recent) >= WEEK:
        rare = np.clip(np.exp(RARE_DEVIATIONS * np.log(recent).std()), *RARE_FACTORS)
    if np.abs(values[known]).mean() < usual / rare:
        return True
    # Days of any resolution are read at the same share of the way through.
    places = day.minute[known] / (24 * 60)
    profile = np.mean([prices[(places * len(prices)).astype(np.int64)] for prices in recent_prices], axis=0)
    return _is_scaled_copy(values[known], profile)


def _copies_others(values: Floats, others: Floats, usual: float) -> bool:
    """Whether values have the profile of the others' median, at a level far from that and further from the usual."""
    shared = ~np.isnan(values) & ~np.isnan(others).all(axis=0)
    if not shared.any():
        return False
    own, theirs = values[shared], np.nanmedian(others[:, shared], axis=0)
    level, their_level = float(np.abs(own).mean()), float(np.abs(theirs).mean())
    too_high = level > OFF_OTHERS * their_level and level * their_level > usual**2
    too_low = level < their_level / OFF_OTHERS and level * their_level < usual**2
    return (too_high or too_low) and _is_scaled_copy(own, theirs)


def _is_scaled_copy(values: Floats, profile: Floats) -> bool:
    level, profile_level = np.abs(values).mean(), np.abs(profile).mean()
    return bool(np.abs(values * profile_level - profile * level).mean() < LIKE_PROFILE * level * profile_level)


def _levels(values: Floats, known: Bools) -> Floats:
    """The mean absolute value in each row of `known`."""
    levels: Floats = np.abs(np.where(known, values, 0.0)).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return levels
