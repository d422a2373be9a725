"""The largest inputs that are read, checked before the memory is spent."""

from featcal.core.checks import check_memory
from featcal.core.errors import InputError

MAX_FILES = 100_000
MAX_FILE_BYTES = 2 * 2**30
MAX_VALUES = 250_000_000
MAX_WORKBOOK_CELLS = 20_000_000
# Tables of numbers shrink 3 to 50 times, and a decompression bomb 1,000 times or more.
MAX_EXPANSION = 200
ALWAYS_UNPACKED_BYTES = 128 * 2**20


def check_unpacked_size(size: int, packed_size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds more than {MAX_FILE_BYTES / 2**30:g} GiB, the limit for one file. "
            "Split it, and give the parts as a glob."
        )
    if size > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_size):
        raise InputError(
            f"{source} unpacks to more than {MAX_EXPANSION} times its size, the limit for "
            "compressed files. If you trust it, unpack it first."
        )
    check_memory(size, f"Reading {source}")


def check_values(count: float, what: str) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{what} holds {count:,.0f} values, past the limit of {MAX_VALUES:,}.")
    check_memory(16 * count, what)
