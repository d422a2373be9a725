"""One instrument's part of a table that holds several, in its rows or in its columns."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import pyarrow.compute as pc

from featcal.core.errors import InputError, unknown_name
from featcal.observed import names
from featcal.observed.cells import as_numpy, is_datum, name_key
from featcal.observed.options import Options
from featcal.observed.table import Table
from featcal.observed.wording import listed

_FIELDS = frozenset((*names.PRICE, *names.BID, *names.ASK, *names.RETURN))


def one_symbol(table: Table, options: Options) -> Table:
    """The symbol's rows; or all rows, with its columns under their plain names."""
    wanted = options.symbol
    if (column := table.find(names.SYMBOL)) is not None:
        cells = pc.utf8_upper(table.texts(column))
        _check_choice(table, wanted, cells.unique().to_pylist())
        return table if wanted is None else table.only(as_numpy(pc.equal(cells, wanted.upper())))
    owners = owners_by_level(table, wanted)
    if wanted is None:
        chosen = options.price_column or options.value_column or options.bid_column
        if not owners or chosen:
            return table
    elif not owners and not (owners := _owners_by_name(table, wanted)):
        has = f" It has the columns {listed(table.names)}." if table.names else ""
        raise InputError(f"symbol is {wanted!r}, which {table.source} does not name.{has}")
    _check_choice(table, wanted, list(dict.fromkeys(symbol for symbol, _ in owners.values())))
    plain = list(table.names or [])
    for column, (symbol, field) in owners.items():
        is_wanted = wanted is None or symbol == wanted.upper()
        plain[column] = field if is_wanted else f"{field} {symbol}"
    return replace(table, names=plain, levels=())


def refuse_mixed_prices(table: Table, prices: np.ndarray) -> None:
    """A column of labels under an unknown name, at whose changes the price jumps, holds symbols."""
    is_jump = np.abs(np.diff(prices)) > 0.01 * prices[1:]
    for column in (c for c, cell in enumerate(table.first_row) if not is_datum(cell or "0")):
        cells = table.texts(column)
        changes = as_numpy(pc.not_equal(cells[1:], cells[:-1])) & ~np.isnan(np.diff(prices))
        if changes.sum() > 10 and (changes == is_jump).mean() > 0.99 and is_jump[changes].all():
            raise InputError(
                f"{table.source} seems to mix the symbols {listed(cells.unique().to_pylist())}, in "
                f"{table.label(column)}. Name that column symbol, or choose one with where."
            )


def _check_choice(table: Table, wanted: str | None, symbols: list[str]) -> None:
    if wanted is None and len(symbols) > 1:
        raise InputError(f"{table.source} mixes the symbols {listed(symbols)}. Set symbol.")
    if wanted is not None and wanted.upper() not in symbols:
        raise unknown_name(f"symbol in {table.source}:", wanted, symbols[:50])


def owners_by_level(table: Table, wanted: str | None = None) -> dict[int, tuple[str, str]]:
    """Each column's symbol and field, where one row of the header has each, in either order."""
    for fields, symbols in permutations(table.levels, 2):
        priced = [name for name in fields.names if name_key(name) in _FIELDS]
        is_marked = len(set(priced)) < len(priced) or name_key(symbols.label) in names.SYMBOL
        if (priced and is_marked) or (wanted and wanted.upper() in map(str.upper, symbols.names)):
            pairs = enumerate(zip(symbols.names, fields.names, strict=True))
            return {
                at: (symbol.upper(), field) for at, (symbol, field) in pairs if symbol and field
            }
    return {}


def _owners_by_name(table: Table, wanted: str) -> dict[int, tuple[str, str]]:
    """'AAA', 'AAA.Close', 'Close_AAA' and 'Close (AAA)' are all prices of AAA."""
    symbol = re.escape(wanted)
    spelling = re.compile(rf"\W*{symbol}(?:[\W_]+(.+))?|(.+?)[\W_]+{symbol}[')\]]*", re.I)
    matches = {i: spelling.fullmatch(name) for i, name in enumerate(table.names or [])}
    fields = {i: match[1] or match[2] or "price" for i, match in matches.items() if match}
    if _FIELDS.isdisjoint(map(name_key, fields.values())):
        return {}
    owners = {i: (wanted.upper(), field) for i, field in fields.items()}
    # 'Close (BBB)' has the key of 'Close', and must not pass for it.
    others = (i for i, key in enumerate(table.keys) if key in _FIELDS and i not in owners)
    return owners | {i: ("OF ANOTHER SYMBOL", table.keys[i]) for i in others}
