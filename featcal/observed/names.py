"""The column names that are recognised, as `cells.name_key` spells them, best first."""

_RUN_WORDS = ("run", "replication", "replicate", "rep", "trial", "sim", "simulation", "path")
_OTHER_RUN_WORDS = ("sample", "series", "trajectory", "window", "experiment", "scenario")

RUN = (
    *(
        word + ending
        for word in (*_RUN_WORDS, *_OTHER_RUN_WORDS)
        for ending in ("", "id", "no", "number", "index")
    ),
    "id",
    "seed",
)
PANDAS_INDEX = ("", "unnamed0", "unnamed01", "indexlevel0")
INDEX = (*RUN, *PANDAS_INDEX, "index", "idx", "level0", "row", "rowid", "no", "nr", "obs")
# What tells runs of one system apart, as a scenario or an experiment does not.
REPLICATE = (
    *(key for key in INDEX if not key.startswith(("experiment", "scenario"))),
    *("iteration", "iter", "repetition", "repeat", "randomseed", "rng", "rngseed"),
)

DATE = ("date", "tradedate", "observationdate", "dtyyyymmdd", "datum", "day")
TIME_WITH_UNIT = {
    prefix + spelling: unit
    for unit, spellings in {
        "s": ("s", "sec", "seconds"),
        "ms": ("ms", "millis", "milliseconds"),
        "us": ("us", "microseconds"),
        "ns": ("ns", "nanoseconds"),
    }.items()
    for spelling in spellings
    for prefix in ("time", "timestamp", "")
    if prefix or len(spelling) > 2
}
CLOCK = (
    *("timestamp", "datetime", "time", "ts", "tsevent", "opentime", "gmttime", "localtime"),
    *("timestamputc", "datetimeutc", "timeutc", "epoch", "unixtime", "unix", "zeit", "t"),
    *TIME_WITH_UNIT,
    "timem",  # TAQ's
)
STEP = ("step", "timestep", "period", "tick")
TIME = (*CLOCK, *STEP)

VALUE = ("value", "values", "val", "y", "output", "observation")
REMARK = ("note", "notes", "comment", "comments", "remark", "remarks", "flag", "flags", "error")
CHANNEL = ("channel", "variable")
RETURN = ("logreturn", "logreturns", "return", "returns", "ret")
PRICE = ("adjclose", "adjustedclose", "close", "closelast", "last", "mid", "midprice", "price")
SYMBOL = ("symbol", "ticker", "sym", "instrument", "symbols", "tickers", "symroot", "ric")


def _side(word: str) -> tuple[str, ...]:
    endings = ("", "price", "px", "close", "price1", "px00", "1")
    return (*(word + ending for ending in endings), f"best{word}", f"best{word}price")


BID = _side("bid")
ASK = (*_side("ask"), *_side("offer"), *_side("ofr"))
