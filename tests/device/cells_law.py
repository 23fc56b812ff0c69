"""The exact law of the cells sampler, in plain integers and from its public parameters alone."""

import math
from fractions import Fraction

WORDS = 2**32


def words_by_noise(parameters):
    """How many of the 2³² words move the report by each number of positions."""
    positions, arc, threshold = (parameters[name] for name in ("positions", "arc", "threshold"))
    counts = [
        len(range(threshold + (r - threshold) % positions, WORDS, positions))
        for r in range(positions)
    ]
    step = threshold // arc
    for start in range(0, threshold, step):
        counts[start // step] += min(step, threshold - start)
    return counts


def true_position(parameters, unit, level):
    span = parameters["span"]
    third = (WORDS - span) // 3
    place = WORDS - third if unit < 0 else span + third if unit > 1 else math.floor(unit * span)
    return place * level % WORDS * parameters["positions"] // WORDS


def report(parameters, unit, level_word, noise_word):
    positions, arc, threshold = (parameters[name] for name in ("positions", "arc", "threshold"))
    level = 1
    while level_word >= sum(parameters["weights"][:level]):
        level += 1
    noise = noise_word // (threshold // arc) if noise_word < threshold else noise_word
    return (level - 1) * positions + (true_position(parameters, unit, level) + noise) % positions


def words_by_code(parameters, unit):
    """How many of the 2⁴⁸ pairs of words give each code."""
    noise = words_by_noise(parameters)
    counts = []
    for level, weight in enumerate(parameters["weights"], 1):
        split = len(noise) - true_position(parameters, unit, level)
        counts += [weight * words for words in noise[split:] + noise[:split]]
    return counts


def largest_ratio(parameters, units):
    laws = [words_by_code(parameters, unit) for unit in units]
    assert {sum(law) for law in laws} == {2**48}
    return max(Fraction(max(code), min(code)) for code in zip(*laws, strict=True) if any(code))


def format_2_report(protocol, value, dither_word, level_word, noise_word, interval_word, kind_word):
    """The code, by the steps in docs/formats.md."""
    parameters, step = protocol["parameters"], protocol["resolution"] or 0
    response, thresholds = parameters["threshold_response"], protocol["thresholds"]
    if kind_word < response["weight"]:
        true = sum(value > threshold + step / 1024 for threshold in thresholds)
        any_interval = interval_word % (len(thresholds) + 1)
        named = true if interval_word < response["cutoff"] else any_interval
        return len(parameters["weights"]) * parameters["positions"] + named
    low, high = protocol["range"]
    if step and low <= value <= high:
        value += ((dither_word + 0.5) / 2**16 - 0.5) * step
        value = 2 * low - value if value < low else 2 * high - value if value > high else value
    if protocol["scale"] == "linear":
        unit = (value - low) / (high - low)
    else:
        unit = math.log(value / low) / math.log(high / low) if value > 0 else -1
    return report(parameters, unit, level_word, noise_word)
