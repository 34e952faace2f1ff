"""The signature of a list of events, by roughpy: the definition that the kernel is held to."""

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import ALWAYS
from sigmm_utils.signature.whole_path import prefix_signatures


def event_segments(features: Features, events: NDArray[np.void]) -> Floats:
    """The path's straight segments, as (segment, letter), from records of `letters.EVENT`.

    Each event gives three: the wait, the market's jumps, and the maker's fill. The letters'
    functions run in plain Python here, so nothing is shared with the compiled kernel.
    """
    segments = np.zeros((len(events), 3, len(features.alphabet)))
    sums, inventory = np.zeros(len(features.alphabet)), 0.0
    for event, pieces in zip(events.copy(), segments, strict=True):
        event.time_scale, event.inventory = features.time_scale, inventory
        for column, letter in enumerate(features.alphabet):
            event.so_far = sums[column]
            if letter.signal:
                event.signal = event.signals[features.signals.index(letter.signal)]
            piece = 0 if not letter.jumps else 2 if letter in ALWAYS else 1
            pieces[piece, column] = letter.increment(event)
        sums += pieces.sum(axis=0)
        inventory += event.bought
    return segments.reshape(-1, len(features.alphabet))


def event_signatures(features: Features, events: NDArray[np.void]) -> Floats:
    """The plain signature at the start and after each event, as (event + 1, word)."""
    return prefix_signatures(event_segments(features, events), features.level)[::3]
