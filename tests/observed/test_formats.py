import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

from featcal.core.errors import InputError, MissingExtraError
from featcal.observed import limits, load_observed, read_run

RUNS = np.random.default_rng(1).normal(size=(4, 6)).round(9)
FRAME = pd.DataFrame(RUNS, index=[3, 9, 4, 20]).add_prefix("t")
CSV = FRAME.to_csv().encode()


def saved(writer):
    stream = io.BytesIO()
    writer(stream)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def as_hdf5(file):
    with h5py.File(file, "w") as store:
        store["study/runs"], store["seed"] = RUNS, 3


def as_r(name, value):
    content = rdata.conversion.convert_python_to_r_data(value, file_type=name)
    return gzip.compress(rdata.unparser.unparse_data(content, file_type=name))


ARRAY = xr.DataArray(RUNS, {"time": pd.date_range("2024", periods=6)}, ("member", "time"))
GRID = ARRAY.T[::-1].to_dataset(name="flow")
TABLE = FRAME.reset_index(drop=True)
FORMATS = {
    "a.csv.gz": gzip.compress(CSV),
    "a.csv.bz2": bz2.compress(CSV),
    "a.csv.xz": lzma.compress(CSV),
    "a.zip": zipped({"d/a.csv": CSV, "report.txt": "x", "__MACOSX/d/._a.csv": "x"}),
    "a.xlsx": saved(lambda file: FRAME.to_excel(file, startrow=2, startcol=1)),
    "a.parquet": saved(FRAME.to_parquet),
    "lists.parquet": saved(pd.DataFrame({"id": range(4), "x": list(RUNS)}).to_parquet),
    "a.npy": saved(lambda file: np.save(file, np.asfortranarray(RUNS))),
    "a.npz": saved(lambda file: np.savez_compressed(file, x=RUNS, seed=3)),
    "a.mat": saved(lambda file: scipy.io.savemat(file, {"x": RUNS, "note": "words"})),
    "a.dta": saved(lambda file: FRAME.to_stata(file, write_index=False)),
    "new.dta": saved(lambda file: FRAME.to_stata(file, version=118)),
    "a.h5": saved(as_hdf5),
    "classic.nc": bytes(GRID.to_netcdf(engine="scipy")),
    "a.nc": saved(lambda file: GRID.to_netcdf(file, engine="h5netcdf")),
    "a.rda": as_r("rda", {"runs": TABLE, "seed": np.array([3])}),
    "a.rds": as_r("rds", RUNS),
    "misnamed.csv": saved(FRAME.to_parquet),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_array(write, name):
    runs = load_observed(write(FORMATS[name], name)).runs
    assert_array_equal(runs, RUNS)
    assert runs.flags.writeable


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_short_is_refused(write, name):
    with pytest.raises(InputError, match=name):
        load_observed(write(FORMATS[name][: len(FORMATS[name]) * 2 // 3], name))


def test_netcdf_keeps_names_and_dates(write):
    both = GRID.assign(rain=-GRID["flow"])
    path = write(bytes(both.to_netcdf(engine="scipy")), "a.nc")
    read = load_observed(path)
    assert read.names == ["flow", "rain"]
    assert_array_equal(read.runs, np.stack([RUNS, -RUNS], axis=1))
    assert_array_equal(load_observed(path, variable="rain").runs, -RUNS)
    one = write(bytes(both.isel(member=0).to_netcdf(engine="scipy")), "b.nc")
    assert_array_equal(read_run(one), [RUNS[0], -RUNS[0]])


def test_a_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingExtraError, match="'formats' extra"):
        load_observed(write(FORMATS["a.h5"], "a.h5"))


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"$FL2@(#) SPSS DATA FILE\0\0", "SPSS file. Save"),
        (bytes(12) + bytes.fromhex("c2ea8160b31411cf"), "SAS file. Save"),
        (b"SQLite format 3\0", "database. Export"),
        (b"\x89PNG\r\n\x1a\n\0", "image. Save"),
        (saved(TABLE.to_feather), "Feather file. Save"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument"}), "save it as xlsx"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "no xlsx or npz"),
        (bytes(range(256)), "nor in any format that featcal knows"),
        (RUNS.tobytes() + bytes(8), "nor in any format that featcal knows"),
    ],
)
def test_a_sound_file_of_another_format_is_named_and_not_called_damaged(write, content, what):
    with pytest.raises(InputError, match=what) as error:
        load_observed(write(content, "a.bin"))
    assert "damaged" not in str(error.value).replace(str(write(content, "a.bin")), "")


def test_text_that_ends_in_zeros_is_damaged(write):
    with pytest.raises(InputError, match="zero bytes in it, and may be damaged"):
        load_observed(write(CSV + bytes(64)))


@pytest.mark.parametrize("code", [-999, -9999.9, 99999, 1e20])
def test_a_code_for_missing_values_is_named_and_can_be_read_as_one(write, code):
    is_coded = np.arange(24).reshape(4, 6) % 7 == 1
    path = write(FRAME.mask(is_coded, code).to_csv())
    (warning,) = load_observed(path).warnings
    assert f"The value {code:g} fills 4 cell" in warning
    assert_array_equal(
        load_observed(path, missing_value=code).runs, np.where(is_coded, np.nan, RUNS)
    )


@pytest.mark.parametrize(
    "values", [[0, 0, 0, 101, 99, 100], [1, 5, 30, 99, 400, 999], [-99, -80, 3, 60]]
)
def test_ordinary_extremes_are_not_taken_for_codes(write, values):
    assert load_observed(write("x\n" + "\n".join(map(str, values)))).warnings == []


def test_several_arrays_or_sheets_need_a_choice(write, tmp_path):
    path = write(saved(lambda file: np.savez(file, bid=RUNS, ask=RUNS + 1)), "a.npz")
    with pytest.raises(InputError, match=r"'bid' \(4, 6\), 'ask' .* Set variable"):
        load_observed(path)
    assert_array_equal(load_observed(path, variable="ask").runs, RUNS + 1)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FRAME.to_excel(book, sheet_name="First")
        (-FRAME).to_excel(book, sheet_name="Second")
    with pytest.raises(InputError, match="Set sheet"):
        load_observed(tmp_path / "a.xlsx")
    for sheet in ("second", 2):
        assert_array_equal(load_observed(tmp_path / "a.xlsx", sheet=sheet).runs, -RUNS)


def test_missing_values_in_binary_files_are_placed(write):
    holed = np.where(np.arange(24).reshape(4, 6) == 8, np.nan, RUNS)
    with pytest.raises(InputError, match="run 2, value 3: the value is missing"):
        load_observed(write(saved(lambda file: np.save(file, holed)), "a.npy"))
    with pytest.raises(InputError, match=r"row 2, column 3 \('t2'\): the value is missing"):
        load_observed(write(saved(pd.DataFrame(holed).add_prefix("t").to_parquet), "a.parquet"))


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(write, tmp_path):
    objects = np.array([TouchesWhenUnpickled(tmp_path / "ran")])
    for content in (
        pickle.dumps(objects),
        saved(lambda file: np.save(file, objects)),
        saved(lambda file: np.savez(file, objects)),
    ):
        with pytest.raises(InputError, match="pickle"):
            load_observed(write(content, "a.npy"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip", "a.npz", "a.xlsx"])
def test_a_decompression_bomb_is_refused(write, monkeypatch, name):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 10**5)
    zeros = b"0,0\n" * 10**6
    content = gzip.compress(zeros) if name.endswith("gz") else zipped({"a.csv": zeros})
    with pytest.raises(InputError, match="more than 200 times its size"):
        load_observed(write(content, name))


def test_sizes_past_the_limits_are_refused_unread(write, tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    huge = saved(lambda file: np.lib.format.write_array_header_1_0(file, header))
    with pytest.raises(InputError, match="past the limit of 250,000,000"):
        load_observed(write(huge, "a.npy"))
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="more than 2 GiB"):
        load_observed(tmp_path / "sparse.csv")
