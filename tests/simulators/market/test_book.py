import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from featcal.simulators.market import book as kernels
from featcal.simulators.market.book import BUY, MAX_PRICE, MAX_SIZE, SELL
from tests.simulators.market.plain import PlainBook


def empty_book(capacity):
    book = kernels.new_book(capacity)
    kernels.clear(book)
    return book


def best(book, side):
    return kernels.best_price(book, side) if kernels.is_quoted(book, side) else None


def queue(book, side):
    """(number, price, quantity) of each resting order, in order of priority."""
    rows, slot = [], book.orders[side]["behind"]
    while slot != side:
        rank, quantity, _, _, behind = book.orders[slot].item()
        rows.append((slot - 2, -rank if side == BUY else rank, quantity))
        slot = behind
    return rows


def assert_books_agree(actions, capacity, every=1):
    """An action cancels one number's order and, if it has a quantity, submits a new one."""
    book, plain = empty_book(capacity), PlainBook(last_trade=77)
    for step, (number, side, price, quantity) in enumerate(actions):
        kernels.cancel(book, number)
        plain.cancel(number)
        if quantity:
            kernels.submit(book, number, side, price, quantity)
            plain.submit(number, side, price, quantity)
        assert kernels.last_trade(book, 77) == plain.last_trade
        for each in (BUY, SELL):
            assert best(book, each) == plain.best(each)
            if step % every == 0:
                expected = [(o.owner, o.price, o.quantity) for o in plain.queue(each)]
                assert queue(book, each) == expected
    return book


@given(
    st.lists(
        st.tuples(st.integers(0, 11), st.integers(0, 1), st.integers(-4, 4), st.integers(0, 6)),
        min_size=10,
        max_size=60,
    ),
    st.sampled_from([(0, 1), (100_000, 1), (MAX_PRICE - 4, MAX_SIZE // 6), (4 - MAX_PRICE, 1)]),
)
def test_book_matches_the_plain_book_order_for_order(actions, centre_and_lot):
    centre, lot = centre_and_lot
    actions = [(number, side, centre + tick, lot * lots) for number, side, tick, lots in actions]
    assert_books_agree(actions, capacity=12)


@pytest.mark.parametrize("tick", [1, 512], ids=["near prices", "prices that share a shortcut"])
def test_deep_book_matches_the_plain_book(tick):
    rng, count = np.random.default_rng(tick), 3000
    sides = rng.integers(2, size=count)
    prices = tick * (2 * sides - 1) * rng.integers(-1, 12, size=count)
    columns = rng.integers(400, size=count), sides, prices, rng.integers(8, size=count)
    book = assert_books_agree(np.column_stack(columns).tolist(), capacity=400, every=25)
    assert book.shortcuts.any()


@pytest.mark.parametrize(("low", "expected"), [(100, 100), (101, 102), (-101, -100), (-102, -102)])
def test_last_trade_rounds_half_to_even(low, expected):
    book = empty_book(3)
    kernels.submit(book, 0, SELL, low, 5)
    kernels.submit(book, 1, SELL, low + 1, 5)
    kernels.submit(book, 2, BUY, low + 9, 12)
    assert kernels.last_trade(book, 0) == expected
    assert queue(book, BUY) == [(2, low + 9, 2)]


@pytest.mark.parametrize("configuration", ["01", "10", "17"])
def test_replaying_abides_gives_its_quotes_and_last_trades(shared, configuration):
    orders = pd.read_csv(shared / "abides" / f"orders_config{configuration}.csv.gz")
    orders["number"], ids = pd.factorize(orders.order_id)
    book, replayed = empty_book(len(ids)), []
    for row in orders.itertuples():
        if row.action == "cancel":
            kernels.cancel(book, row.number)
        else:
            side = BUY if row.side == "buy" else SELL
            kernels.submit(book, row.number, side, row.price, row.quantity)
        quotes = best(book, BUY) or 0, best(book, SELL) or 0
        replayed.append((*quotes, kernels.last_trade(book, 100_000)))
    assert len(replayed) > 7000
    np.testing.assert_array_equal(replayed, orders[["bid_after", "ask_after", "last_trade_after"]])
