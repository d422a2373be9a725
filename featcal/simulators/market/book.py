"""A limit order book with price priority, then first in, first out.

Each side is a ring of orders in order of priority, closed by a sentinel. Prices are any whole
numbers, so there is no price grid to fall off. The caller numbers the orders from 0 up to the
book's capacity, and may use a number again once its order has been filled or cancelled.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from featcal.simulators.hot_loop import hot_loop, inlined

# Also the slots of the two sentinels. For plain ints numba would compile each kernel once a side.
BUY, SELL = cast(int, np.int64(0)), cast(int, np.int64(1))
# Together these keep an order's price times its size inside 64 bits.
MAX_PRICE, MAX_SIZE = 10**12, 10**6

_FIRST_SLOT = 2
_GONE = 2  # the side of an order that is not in the book
_WORST_RANK = 2**62
_SHORT_WALK = 40
_SHORTCUTS = 1024

_ORDER = np.dtype(
    [
        ("rank", np.int64),  # the price of a sell, minus the price of a buy: lowest trades first
        ("quantity", np.int64),
        ("side", np.int64),
        ("ahead", np.uint32),
        ("behind", np.uint32),
    ],
    align=True,
)
_TRADE = np.dtype([("value", np.int64), ("volume", np.int64)], align=True)


class Book(NamedTuple):
    orders: Any
    trade: Any  # the totals of the latest incoming order that traded
    # Where to start looking for a new order's place. Both are only hints, checked before use.
    newest: NDArray[np.uint32]  # by side
    shortcuts: NDArray[np.uint32]  # by a hash of the price


def new_book(capacity: int) -> Book:
    """Room for orders 0..capacity - 1. Call `clear` before use."""
    return Book(
        np.zeros(_FIRST_SLOT + capacity, _ORDER),
        np.zeros(1, _TRADE)[0],
        np.zeros(2, np.uint32),
        np.zeros(_SHORTCUTS, np.uint32),
    )


@inlined
def _detach(orders: Any, slot: int) -> None:
    order = orders[slot]
    order.side = _GONE
    order.ahead = order.behind = slot  # so that removing it again changes nothing


@inlined
def _remove(orders: Any, slot: int) -> None:
    ahead, behind = orders[slot].ahead, orders[slot].behind
    orders[ahead].behind = behind
    orders[behind].ahead = ahead
    _detach(orders, slot)


@hot_loop
def clear(book: Book) -> None:
    for slot in range(len(book.orders)):
        _detach(book.orders, slot)
    book.orders[BUY].rank = book.orders[SELL].rank = _WORST_RANK
    book.trade.volume = 0


@inlined
def _signed(side: int, value: int) -> int:
    """A price's rank, or a rank's price."""
    return (2 * side - 1) * value


@inlined
def is_quoted(book: Book, side: int) -> bool:
    return book.orders[side].behind != side


@inlined
def best_price(book: Book, side: int) -> int:
    """For an empty side, a price that is worse than any within `MAX_PRICE`."""
    return _signed(side, book.orders[book.orders[side].behind].rank)


@hot_loop
def last_trade(book: Book, before_any: int) -> int:
    """The volume-weighted price of the latest order that traded, rounded half to even."""
    volume = book.trade.volume
    if volume == 0:
        return before_any
    price, remainder = divmod(book.trade.value, volume)
    return price + (2 * remainder + price % 2 > volume)


@inlined
def _match(book: Book, side: int, rank: int, quantity: int) -> int:
    """Trades against the other side at its prices, and returns the quantity left."""
    orders, other = book.orders, 1 - side
    left, total_rank = quantity, 0
    while left > 0:
        slot = orders[other].behind
        resting = orders[slot]
        if resting.rank + rank > 0:
            break
        filled = min(left, resting.quantity)
        total_rank += filled * resting.rank
        left -= filled
        resting.quantity -= filled
        if resting.quantity == 0:
            _remove(orders, slot)
    if left < quantity:
        book.trade.value = _signed(other, total_rank)
        book.trade.volume = quantity - left
    return left


@inlined
def _has_priority(order: Any, side: int, rank: int) -> bool:
    return (order.side == side) & (order.rank <= rank)


@inlined
def _skip_ahead(book: Book, slot: Any, side: int, rank: int) -> Any:
    """In a deep book, picks up where the last search for this price ended."""
    orders, key = book.orders, (2 * rank + side) % _SHORTCUTS
    shortcut = orders[book.shortcuts[key]]
    if _has_priority(shortcut, side, rank) and shortcut.rank >= orders[slot].rank:
        slot = book.shortcuts[key]
    while orders[orders[slot].behind].rank <= rank:
        slot = orders[slot].behind
    book.shortcuts[key] = slot
    return slot


@inlined
def _last_with_priority(book: Book, side: int, rank: int) -> Any:
    """The slot that a new order queues behind."""
    orders = book.orders
    slot = book.newest[side]  # a ladder of quotes arrives best first
    if not _has_priority(orders[slot], side, rank):
        slot = np.uint32(side)
    steps = 0
    while orders[orders[slot].behind].rank <= rank:
        slot = orders[slot].behind
        steps += 1
        if steps == _SHORT_WALK:
            return _skip_ahead(book, slot, side, rank)
    return slot


@inlined
def submit(book: Book, number: int, side: int, price: int, quantity: int) -> None:
    """A limit order: it trades what it can, and the rest of it rests."""
    rank = _signed(side, price)
    left = _match(book, side, rank, quantity)
    if left == 0:
        return
    orders, slot = book.orders, np.uint32(_FIRST_SLOT + number)
    ahead = _last_with_priority(book, side, rank)
    behind = orders[ahead].behind
    order = orders[slot]
    order.rank, order.quantity, order.side = rank, left, side
    order.ahead, order.behind = ahead, behind
    orders[ahead].behind = orders[behind].ahead = book.newest[side] = slot


@inlined
def cancel(book: Book, number: int) -> None:
    """Does nothing if the order is gone."""
    slot: Any = np.uint32(_FIRST_SLOT + number)
    _remove(book.orders, slot)
