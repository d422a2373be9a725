import pandas as pd
import pytest

from featcal.core.errors import InputError
from featcal.observed.files import find_one_file
from featcal.observed.formats import open_table
from featcal.observed.options import parse_options
from featcal.observed.times import read_times
from featcal.observed.wording import Remarks

STAMP = "2024-01-31 14:05:09"


@pytest.fixture
def instants(write):
    def read(rows, **given):
        options, remarks = parse_options({"separator": "|", **given}), Remarks()
        header = "|".join("ab"[: rows.split("\n")[0].count("|") + 1])
        table = open_table(find_one_file(write(f"{header}\n{rows}\n"), remarks), options, remarks)
        return read_times(table, list(range(table.width)), options).instants.tolist()

    return read


@pytest.mark.parametrize(
    ("text", "options", "meant"),
    [
        ("2024-01-31T14:05:09.123456789", {}, STAMP + ".123456789"),
        ("2024-01-31T14:05:09Z", {}, STAMP),
        ("2024-01-31 19:35:09+05:30", {}, STAMP),
        ("2024-01-31 09:05:09 -0500", {}, STAMP),
        ("2024-01-31 14:05:09 UTC", {}, STAMP),
        ("2024/1/31 14:05:09,25", {}, STAMP + ".25"),
        ("2024.01.31D14:05:09", {}, STAMP),
        ("20240131 140509", {}, STAMP),
        ("20240131 140509250", {}, STAMP + ".25"),
        ("20240131140509", {}, STAMP),
        ("20240131", {}, "2024-01-31"),
        ("31.01.2024 14:05:09", {}, STAMP),
        ("01.02.2024", {}, "2024-02-01"),
        ("31/01/2024 14:05:09", {}, STAMP),
        ("1/31/2024 2:05:09 PM", {}, STAMP),
        ("1/31/24 12:05 AM", {}, "2024-01-31 00:05"),
        ("1/31/55", {}, "1955-01-31"),
        ("31-Jan-2024 14:05:09", {}, STAMP),
        ("January 31, 2024", {}, "2024-01-31"),
        ("2024-01-31|14:05:09", {}, STAMP),
        ("20240131|50709000", {"time_unit": "ms"}, STAMP),
        ("45322|14:05:09", {"time_unit": "excel"}, STAMP),
        ("1706709909", {}, STAMP),
        ("1706709909.25", {}, STAMP + ".25"),
        ("1706709909001", {}, STAMP + ".001"),
        ("1706709909000000001", {}, STAMP + ".000000001"),
        ("45322.5", {"time_unit": "excel"}, "2024-01-31 12:00"),
        ("34200.017459617", {"time_unit": "s"}, "1970-01-01 09:30:00.017459617"),
        ("9:30", {}, "1970-01-01 09:30"),
        ("01/02/2024", {"day_first": True}, "2024-02-01"),
        ("01/02/2024", {"day_first": "false"}, "2024-01-02"),
        ("2024-031|1405", {"time_format": "%Y-%j %H%M"}, "2024-01-31 14:05"),
        ("2024-01-31 15h05 +0100", {"time_format": "%Y-%m-%d %Hh%M %z"}, "2024-01-31 14:05"),
    ],
)
def test_spellings(instants, text, options, meant):
    assert instants(text, **options) == [pd.Timestamp(meant).as_unit("ns").value]


def test_any_row_settles_the_order_of_day_and_month(instants):
    assert instants("01/02/2024\n13/02/2024") == instants("2024-02-01\n2024-02-13")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/01/2024\n01/02/2024", "line 3, .* day_first=true"),
        ("2024-01-31\n2024-02-30", "line 3, .* not a date"),
        ("2024-01-31 10:00\n2024-01-31 10:61", "line 3, .* not a date"),
        ("2024-01-31 10:00Z\n2024-01-31 10:01", "line 3, .* time zone"),
        ("34200", "time_unit"),
        ("45322|14:05:09", "time_unit"),
    ],
)
def test_what_is_unclear_is_refused(instants, text, message):
    with pytest.raises(InputError, match=message):
        instants(text)
