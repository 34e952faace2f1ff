"""`train` on a recorded market: its arguments, and the sets of features that they leave open."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils.signature.features import Features, Memory
from sigmm_utils.ticks.learn.episodes import RecordedEpisodes
from sigmm_utils.ticks.learn.forecast import NO_FEATURES
from sigmm_utils.ticks.learn.learner import learn
from sigmm_utils.ticks.learn.report import RecordedRun, report
from sigmm_utils.ticks.replay.caveats import notes_on_sizes

MIN_EPISODES, MIN_TRAINING_ORDERS = 9, 200  # which leaves three episodes to hold out
MAX_FORECAST_LEVEL = 3
MAX_TRAINING_ROWS, _BYTES_A_ROW = 50_000_000, 150  # so that a study fits in 8 GB, ticks included
_MOST_LETTERS_AT_LEVEL_TWO = 8  # with more, level 2 is tried only on request


def train_on(market: RecordedEpisodes, progress: bool = False, **options: Any) -> RecordedRun:
    if others := sorted(options.keys() - {"level", "letters", "memory", "nested"}):
        raise ValueError(
            f"{others[0]} does not apply to a RecordedMarket without a method: its own learner "
            "takes level, letters, memory and nested"
        )
    sets = _feature_sets(market, **options)
    with threadpool_limits(1, "blas"):  # or sums would depend on the number of threads
        training = learn(market, sets, checks.flag("progress", progress))
    return report(training, notes_on_sizes(market.ticks, market.rules))


def require_enough_data(market: RecordedEpisodes) -> None:
    ticks = market.ticks
    check_rows(ticks.name, len(ticks.quotes) + len(ticks.prints))
    if len(market.starts) < MIN_EPISODES or len(ticks.orders) < MIN_TRAINING_ORDERS:
        raise ValueError(
            f"{ticks.name}: too little data to train on: {len(market.starts):,} episodes of "
            f"{market.horizon:g} s and {len(ticks.orders):,} market orders, where "
            f"{MIN_EPISODES} and {MIN_TRAINING_ORDERS} are needed; give more, or a shorter horizon"
        )


def check_rows(name: str, rows: int, slack: float = 1.0) -> None:
    """Refuse more `rows` than training takes, times a `slack` if they are only an estimate."""
    if rows > slack * MAX_TRAINING_ROWS:
        raise ValueError(
            f"{name}: training takes at most {MAX_TRAINING_ROWS:,} trades and quotes, and these "
            f"{rows:,} would need about {rows * _BYTES_A_ROW / 1e9:.0f} GB of memory; give fewer "
            "days or hours"
        )


def half_lives_of(market: RecordedEpisodes, memory: Any) -> Sequence[float]:
    return market.half_lives if isinstance(memory, str) and memory == "auto" else memory


def _feature_sets(
    market: RecordedEpisodes,
    level: int | None,
    letters: Sequence[str] | None = None,
    memory: Memory | None = None,
    nested: bool = False,
) -> list[Features]:
    """What to try, from no forecast at all up to the highest level with every half-life."""
    plain = Features(1, letters=market.letters if letters is None else letters)
    letters = plain.arguments()["letters"]
    few_letters = len(letters) <= _MOST_LETTERS_AT_LEVEL_TWO
    levels = [1, 2] if few_letters else [1]
    if level is not None:
        levels = [checks.whole("level", level, 1, MAX_FORECAST_LEVEL)]
    every = Features(memory=half_lives_of(market, "auto" if memory is None else memory)).memory
    memories = [every]
    if memory is None or isinstance(memory, str):
        half = len(every) // 2
        memories = [()] * (1 in levels) + [every[:half], every[half:], every]
    # Without memory, only the letters that follow a state, such as imbalance, say anything.
    states = Features(1, letters=[each.name for each in plain.alphabet if "so_far" in each.reads])
    sets = [
        replace(plain, memory=each, memory_level=level) if each else states
        for level in levels
        for each in memories
        if letters
    ]
    if checks.flag("nested", nested):  # asked for, so every set that can have them does
        sets = [replace(each, nested=True) for each in sets if len(each.memory) > 1]
        sets = sets or [replace(plain, memory=every, nested=True)]  # which says what is missing
    elif letters and 2 in levels and len(memories) > 1 and few_letters:
        sets.insert(-1, replace(plain, memory=every, nested=True))
    return list(dict.fromkeys([NO_FEATURES, *sets]))
