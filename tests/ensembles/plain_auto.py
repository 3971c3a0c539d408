"""`auto` on quantiles, written again from its formulas, in plain loops.

The data are fresh, ordinary and positive, so the checks of trust and the bounds, which have their own tests,
are left out. Of the package it uses only the vertical average and the weighted median, which have
references of their own.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import norm

from densitystack import combine_forecasts
from tests.ensembles.plain_member import Member, clip, mean
from tests.panels import LEVELS, TASK

MEMBER = "builtin-ar"
SCORES, MIDDLE = norm.ppf(LEVELS), len(LEVELS) // 2
FIRST_SHARES, SHARE_PENALTY = np.array([0.35, 0.4, 0.25]), np.full(3, 0.05)
FIRST_CORRECTIONS, CORRECTION_PENALTY = np.array([-0.3, -0.1, 0.1]), np.array([0.3, 0.3, 2])
JUDGED_LEVELS = [0, 2, 3, 4, 6]


def wis(quantiles, outcome):
    return np.mean(2 * ((outcome < quantiles) - LEVELS) * (quantiles - outcome))


def lower_median(values):
    return sorted(values)[(len(values) - 1) // 2]


def normalised(weights):
    return {model: weight / sum(weights.values()) for model, weight in weights.items()}


class Task:
    def __init__(self, key, quantiles):
        self.key, self.quantiles = key, quantiles
        self.date, self.location, self.horizon, self.target_date = key
        consensus = np.median(list(quantiles.values()), axis=0)
        probes = np.interp([0.05, 0.25, 0.5, 0.75, 0.95], LEVELS, consensus)
        self.expected = {model: mean(wis(q, y) for y in probes) for model, q in quantiles.items()}
        self.unit = lower_median(self.expected.values())
        self.outcome = self.previous = None
        self.age, self.issued = -1, {}

    def observe(self, outcome):
        self.previous, self.outcome, self.age = self.outcome, outcome, self.age + 1
        self.loss = {model: wis(q, outcome) for model, q in self.quantiles.items()}
        self.typical = lower_median(self.loss.values())

    def news(self, effect):
        """What the outcome adds in this round: its effect, less that of the value which it replaces."""
        return effect(self.outcome) - (0 if self.previous is None else effect(self.previous))


def guard(model, task, current, past):
    def r(one):
        alike = [each for each in past if (each.location, each.horizon) == (one.location, one.horizon)]
        recency = [2 ** (-each.age / 2) for each in alike]
        real = np.average([each.typical for each in alike], weights=recency) if alike else 0
        return one.expected[model] / max(one.unit, real)

    submission = np.exp(mean(np.log(min(max(r(each), 1), 20)) for each in current))
    return min(1, 3.7 / r(task)) ** 4 * min(1, 2 / submission) ** 8


def skill(model, task, past, half_life):
    def mean_ratio(tasks, memory, towards):
        total, count = 80 * towards, 80
        for each in tasks:
            if model in each.loss:
                weight = 2 ** (-each.age / memory) * 3 * each.typical / (each.typical + 2 * each.unit)
                total += weight * min(max(each.loss[model] / each.typical, 0.1), 10)
                count += weight
        return total / count

    overall = mean_ratio(past, half_life, mean_ratio(past, 8 * half_life, 1 if model == MEMBER else 1.1))
    at_horizon = mean_ratio([each for each in past if each.horizon == task.horizon], half_life, overall)
    in_series = mean_ratio([each for each in past if each.location == task.location], half_life, overall)
    return overall * (at_horizon / overall) * (in_series / overall)


def average(method, current, weights):
    rows = [
        (*task.key, model, level, value, each[model])
        for task, each in zip(current, weights, strict=True)
        for model, quantiles in task.quantiles.items()
        for level, value in zip(LEVELS, quantiles, strict=True)
    ]
    table = pd.DataFrame(rows, columns=[*TASK, "model_id", "output_type_id", "value", "weight"])
    given = table[[*TASK, "model_id", "weight"]].drop_duplicates()
    made = combine_forecasts(
        table.drop(columns="weight").assign(output_type="quantile"), method, weights=given
    )
    return (
        made.to_frame().sort_values([*TASK, "output_type_id"])["value"].to_numpy().reshape(len(current), -1)
    )


def spread(quantiles):
    weights = SCORES * np.exp(-(SCORES**2) / 4)
    return weights @ quantiles / (weights @ SCORES)


def normal_equations(past, name, prior, penalty):
    gram, cross = np.diag(penalty), penalty * prior
    for task in past:
        quantiles, directions, used = task.issued[name]
        error = abs(task.outcome - quantiles[MIDDLE]) / task.spread
        weight = task.share * 2 ** (-task.age / 52) / len(JUDGED_LEVELS)
        for column in JUDGED_LEVELS:
            d = directions[:, column] / task.spread
            density = 0.64 * np.exp(-(SCORES[column] ** 2) / 2) / (1 + 0.75 * error)
            slope = (quantiles[column] > task.outcome) - LEVELS[column]
            gram = gram + weight * density * np.outer(d, d)
            cross = cross + weight * (density * (d @ used) - slope) * d
    return gram, cross


def next_shares(shares, past):
    """Eight sweeps of the best trade within each pair."""
    gram, cross = normal_equations(past, "mix", FIRST_SHARES, SHARE_PENALTY)
    for i, j in 8 * list(combinations(range(3), 2)):
        trade = np.eye(3)[i] - np.eye(3)[j]
        best = trade @ (cross - gram @ shares) / (trade @ gram @ trade)
        shares = shares + min(max(best, -shares[i]), shares[j]) * trade
    return shares


def at_score(quantiles, score):
    for end, inner in ((0, 2), (-1, -3)):
        if score / SCORES[end] > 1:
            slope = (quantiles[end] - quantiles[inner]) / (SCORES[end] - SCORES[inner])
            return quantiles[end] + slope * (score - SCORES[end])
    return np.interp(score, SCORES, quantiles)


def signals(task, current, member):
    nearest = next(each for each in current if (each.location, each.horizon) == (task.location, 0))
    gap = (member.before[task.location][-1] - nearest.issued["mix"][0][MIDDLE]) / nearest.spread
    return np.array([clip(member.features.level(task.location, member.end), 2) / 2, clip(gap, 2)])


class Auto:
    """For forecasts of the horizons 0 and 1, made a week after the latest observation."""

    def __init__(self, n_places, builtin):
        self.member = Member(n_places, reach=2) if builtin else None
        self.tasks = []
        self.shares, self.stretch = FIRST_SHARES, [0, 0]

    def round(self, forecasts, observed):
        """This round's tasks, with their `weights` and `result`."""
        known = observed.sort_values("as_of").groupby(["location", "target_end_date"])["observation"].last()
        past = [task for task in self.tasks if (task.location, task.target_date) in known]
        for task in past:
            task.observe(known[task.location, task.target_date])
        if self.member:
            self.member.update({place: values.tolist() for place, values in known.groupby("location")})
        current = []
        for key, rows in forecasts.groupby(TASK):
            quantiles = {model: each["value"].to_numpy() for model, each in rows.groupby("model_id")}
            if self.member:
                quantiles[MEMBER] = self.member.quantiles(key[1], key[2] + 1, LEVELS)
            current.append(Task(key, quantiles))
        self.weigh(current, past)
        self.mix(current, past)
        if self.member:
            self.correct(current, past)
        for task in current:
            members = np.array(list(task.quantiles.values()))
            task.result = np.clip(np.sort(task.result), members.min(), members.max())
        if self.member:
            self.stretch_tails(current, past)
        self.tasks += current
        return current

    def weigh(self, current, past):
        for task in current:
            task.guard = {model: guard(model, task, current, past) for model in task.quantiles}
            task.recent = normalised({m: g * skill(m, task, past, 2) ** -5 for m, g in task.guard.items()})
            task.lasting = normalised({m: g * skill(m, task, past, 30) ** -10 for m, g in task.guard.items()})
            task.equal = normalised(task.guard)

    def mix(self, current, past):
        self.shares = next_shares(self.shares, past)
        ensembles = [
            average("vertical", current, [task.recent for task in current]),
            average("vertical", current, [task.lasting for task in current]),
            average("median", current, [task.equal for task in current]),
        ]
        for task, three in zip(current, np.swapaxes(ensembles, 0, 1), strict=True):
            task.spread, task.result = spread(three[0]), self.shares @ three
            task.share = 1 / (len(current) + 8)
            task.issued["mix"] = task.result, three - three[0], self.shares
            task.weights = {
                m: self.shares @ [task.recent[m], task.lasting[m], task.equal[m]] for m in task.guard
            }

    def correct(self, current, past):
        equations = normal_equations(past, "correction", FIRST_CORRECTIONS, CORRECTION_PENALTY)
        self.corrections = np.linalg.solve(*equations)
        raw = {task: signals(task, current, self.member) for task in current}
        for task in current:
            centred = raw[task] - mean(raw[each] for each in current if each.horizon == task.horizon)
            slope = [at_score(task.result, z + 0.5) - at_score(task.result, z - 0.5) for z in SCORES]
            confidence = task.guard[MEMBER] / max(task.guard.values())
            pull = [confidence * clip(each, 3 * task.spread) for each in task.quantiles[MEMBER] - task.result]
            directions = np.vstack([np.outer(centred, slope), pull])
            task.result = task.result + self.corrections @ directions
            task.issued["correction"] = task.result, directions, self.corrections
            pulled = confidence * max(self.corrections[2], 0)
            task.weights = {m: (1 - pulled) * w + pulled * (m == MEMBER) for m, w in task.weights.items()}

    def stretch_tails(self, current, past):
        arrived = sum(task.previous is None for task in past)
        for side, is_beyond in ((0, np.less), (-1, np.greater)):
            excess = sum(
                task.news(lambda y, miss=is_beyond, edge=task.result[side]: miss(y, edge) / 0.025 - 1)
                for task in past
            )
            self.stretch[side] = min(
                max(self.stretch[side] + 0.01 * clip(excess / (arrived + 40), 3), -0.05), 1
            )
        for task in current:
            factors = [self.stretch[int(z > 0)] * (z / SCORES[0]) ** 2 for z in SCORES]
            task.result = task.result + factors * (task.result - task.result[MIDDLE])
