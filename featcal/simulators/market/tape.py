"""Turns the book's state after each event into evenly spaced samples.

Each event overwrites the next sample, and samples that no event reached are filled in afterwards.
That spares the event loop an unpredictable branch at every sampling time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from featcal.core.checks import FloatArray
from featcal.simulators.hot_loop import hot_loop, inlined
from featcal.simulators.market.book import BUY, MAX_PRICE, SELL, Book, best_price


class Tape(NamedTuple):
    bids: NDArray[np.int64]
    asks: NDArray[np.int64]
    written: NDArray[np.bool_]


def new_tape(samples: int) -> Tape:
    size = samples + 2  # for events after the last sample, even if their time rounds up
    return Tape(np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.bool_))


@inlined
def erase(tape: Tape) -> None:
    for sample in range(len(tape.written)):
        tape.written[sample] = False


@inlined
def record(tape: Tape, book: Book, sample: int) -> None:
    tape.bids[sample] = best_price(book, BUY)
    tape.asks[sample] = best_price(book, SELL)
    tape.written[sample] = True


@hot_loop
def play_back(tape: Tape, first_mid: float, prices: FloatArray) -> None:
    """Fills one row with mids, or two with bids and asks (NaN for an empty side)."""
    latest, mid, wants_quotes = np.uint32(0), first_mid, len(prices) == 2
    for sample in range(prices.shape[1]):
        latest = max(latest, np.uint32(sample * tape.written[sample]))
        bid, ask = tape.bids[latest], tape.asks[latest]
        has_bid, has_ask = bid >= -MAX_PRICE, ask <= MAX_PRICE
        if wants_quotes:
            prices[BUY, sample] = bid if has_bid else np.nan
            prices[SELL, sample] = ask if has_ask else np.nan
        else:
            if has_bid and has_ask:
                mid = (bid + ask) / 2
            prices[0, sample] = mid
