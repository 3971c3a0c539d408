"""The built-in member in plain loops, for weekly series that are positive and have no gaps."""

from collections import defaultdict
from functools import cache

import numpy as np
from scipy.stats import t as student

YEARS_AGO = [52, 104, 157, 209]


def mean(values):
    """Of those that exist, or None."""
    values = [value for value in values if value is not None]
    return sum(values) / len(values) if values else None


def clip(value, limit):
    return min(max(value, -limit), limit)


def last(count, time, first=0):
    return range(max(time - count + 1, first), time + 1)


class Ridge:
    def __init__(self, start, penalty, prior):
        self.coefficients, self.penalty, self.prior, self.rows = start, penalty, prior, []

    def add(self, rows):
        """Each is a week, predictors, a response and a weight. The weight halves every 52 weeks."""
        self.rows += rows
        newest = max((week for week, *_ in self.rows), default=0)
        gram, cross = np.diag(self.penalty), self.penalty * self.prior
        for week, x, y, weight in self.rows:
            weight *= 2 ** ((week - newest) / 52)
            gram, cross = gram + weight * np.outer(x, x), cross + weight * x * y
        self.coefficients = np.linalg.solve(gram, cross)


class Features:
    """Of the transformed series `z`, a list for each place."""

    def __init__(self, z):
        self.z, end = z, len(next(iter(z.values()))) - 1
        self.kinks = cache(self.kinks)
        each = {place: mean(self.kinks(place, time, 26) for time in last(26, end)) for place in z}
        self.typical = {place: min(mean(each.values()), 3 * each[place]) for place in z}

    def kinks(self, place, time, weeks):
        z = self.z[place]
        return mean(abs(z[t] - 2 * z[t - 1] + z[t - 2]) for t in last(weeks, time, first=2))

    def rough(self, place, time):
        return (self.kinks(place, time, 26) + self.kinks(place, time, 6)) / 2

    def noise(self, place, time):
        return (self.rough(place, time) + self.typical[place]) / 2

    def change(self, place, time):
        z = self.z[place]
        return clip(z[time] - z[time - 1], 2 * (self.kinks(place, time, 26) + self.typical[place]))

    def level(self, place, time, weeks=52):
        return self.z[place][time] - mean(self.z[place][t] for t in last(weeks, time))

    def anomaly(self, place, time, years):
        z = self.z[place]
        return mean(z[time] - z[time - ago] for ago in YEARS_AGO[:years] if ago <= time) or 0

    def seasonal_change(self, place, time, ahead, years):
        z = self.z[place]
        return mean(z[time + ahead - ago] - z[time - ago] for ago in YEARS_AGO[:years] if ago <= time) or 0

    def over_places(self, term, time, *settings):
        trust = [1 / self.noise(place, time) for place in self.z]
        return np.average([term(place, time, *settings) for place in self.z], weights=trust)

    def for_centre(self, place, time, ahead):
        rough, typical = self.rough(place, time), self.typical[place]
        roughness = (rough - typical) / (rough + typical)
        changes = [self.change(place, time), self.change(place, time - 1)]
        return np.array(
            [
                *changes,
                *(roughness * change for change in changes),
                0.3 * self.level(place, time),
                0.5 * self.level(place, time, 8),
                *(0.3 * self.anomaly(place, time, years) for years in (1, 4)),
                *(self.seasonal_change(place, time, ahead, years) for years in (1, 4)),
                self.over_places(self.change, time),
                self.over_places(self.change, time - 1),
                0.3 * self.over_places(self.level, time),
                0.3 * self.over_places(self.anomaly, time, 4),
                *(self.over_places(self.seasonal_change, time, ahead, years) for years in (1, 4)),
            ]
        )

    def for_width(self, place, time):
        kinks = [self.kinks(place, time, weeks) for weeks in (26, 6)]
        return np.array([self.typical[place], *kinks, abs(self.over_places(self.change, time))])


class Member:
    def __init__(self, n_places, reach):
        penalty = np.array([30.0] * 10 + [30.0 + 10 * n_places] * 6)
        prior = np.array([0] * 8 + [0.1] * 2 + [0] * 4 + [0.1] * 2)
        self.centre, self.width = {}, {}
        for ahead in range(1, reach + 1):
            widths = 0.2 * ahead**0.7 * np.array([1, 1, 1, 0])
            self.centre[ahead] = Ridge(np.zeros(16), penalty, prior)
            self.width[ahead] = Ridge(widths, np.full(4, 20.0), widths)
        self.before, self.trained = None, 0
        self.moves, self.counts = defaultdict(float), defaultdict(float)

    def update(self, series):
        """`series` has each place's values as known now, which are one more than a round ago."""
        self.unit = {place: mean(values[-104:]) for place, values in series.items()}
        z = {place: [self.scaled(place, value) for value in values] for place, values in series.items()}
        if self.before:
            self.note_revisions(z)
        for place in z:
            for age in range(4):
                z[place][-1 - age] += sum(self.usual_revision(place, later) for later in range(age, 4))
        self.before, self.features = series, Features(z)
        self.end = len(z[place]) - 1
        # The newest value trains nothing yet.
        weeks, self.trained = range(self.trained, self.end), self.end
        at_once = max(len(weeks) // 24, 2)
        for start in range(0, len(weeks), at_once):
            for ahead in self.centre:
                self.train(weeks[start : start + at_once], ahead)

    def scaled(self, place, value):
        return 4 * (value / self.unit[place] + 0.05) ** 0.25

    def note_revisions(self, z):
        for place, values in self.before.items():
            for age in range(4):
                old, key = values[-1 - age], (place, age)
                weight = np.sqrt(old / self.unit[place] + 0.1)
                move = clip(z[place][-2 - age] - self.scaled(place, old), 0.5)
                self.moves[key] = 0.93 * self.moves[key] + weight * move
                self.counts[key] = 0.93 * self.counts[key] + weight

    def usual_revision(self, place, age):
        moves, counts = (sum(sums[each, age] for each in self.unit) for sums in (self.moves, self.counts))
        return (self.moves[place, age] + 1.5 * moves / (counts + 5)) / (self.counts[place, age] + 1.5)

    def train(self, weeks, ahead):
        features, centres, widths = self.features, [], []
        for week in weeks:
            origin = week - ahead
            for place in features.z if origin >= 3 else ():
                x, noise = features.for_centre(place, origin, ahead), features.noise(place, origin)
                change = features.z[place][week] - features.z[place][origin]
                error, usual = abs(change - self.centre[ahead].coefficients @ x), noise * np.sqrt(ahead)
                centres.append((week, x, change, min(0.75 * usual / error, 1) / noise**2))
                widths.append((week, features.for_width(place, origin), min(error, 6 * usual), 1 / noise**2))
        self.centre[ahead].add(centres)
        self.width[ahead].add(widths)

    def quantiles(self, place, ahead, levels):
        features = self.features
        change = self.centre[ahead].coefficients @ features.for_centre(place, self.end, ahead)
        width = 0.92 * np.maximum(self.width[ahead].coefficients, 0) @ features.for_width(place, self.end)
        z = features.z[place][-1] + change + width * student.ppf(levels, 4)
        return ((z / 4) ** 4 - 0.05) * self.unit[place]
