"""A trend export gives the clean file's numbers, or an error that names the cause."""

import numpy as np
import pytest

from ffrt import InputError
from ffrt.logs.trend import read_trend

CLEAN = "time,Flow °\n0,1.5\n60,-2.25\n120,1000\n"
SAME = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows code page": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal comma": 'time,Flow °\n0,"1,5"\n60,"-2,25"\n120,1000\n'.encode(),
    "title and blanks": f"Plant 4\nExported 2024-11-27\n\n{CLEAN}\n,\n".encode(),
    "spaces and case": "Time , flow  °\n0 , 1.5\n60, -2.25\n120, 1e3".encode(),
    "two header rows": (
        "Time;Flow °\ntime;FT_PV\n2020-05-01 00:00:00+00:00;1.5\n2020-05-01 02:01:00+02:00;-2.25\n"
        "2020-05-01T00:02:00Z;1000\n"
    ).encode(),
    "seconds of the day": "time (s),Flow °\n36000,1.5\n36060,-2.25\n36120,1000\n".encode(),
    "newest first": "time,Flow °\n120,1000\n60,-2.25\n0,1.5\n".encode(),
    "time second": "id,time,Flow °\n1,0,1.5\n2,60,-2.25\n3,120,1000\n".encode(),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_layouts_that_mean_the_same(tmp_path, content):
    (tmp_path / "log.csv").write_bytes(content)
    assert np.array(read_trend(tmp_path / "log.csv", "Flow °")).tolist() == [[0, 60, 120], [1.5, -2.25, 1000]]


def test_columns_by_number_and_states_as_bad_values(tmp_path):
    (tmp_path / "log.csv").write_text("7,0,1\nI/O Timeout,1,2\n,2,3\n8,3,4\n")
    np.testing.assert_array_equal(read_trend(tmp_path / "log.csv", 1, 2), [[0, 1, 2, 3], [7, np.nan, np.nan, 8]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no columns"),
        ("time,flaw\n0,1\n1,2\n", 'no column "flow". Did you mean "flaw"'),
        ("time,flow,flow\n0,1,2\n1,2,3\n", "columns 2 and 3"),
        ("time,flow\n0,1\n", "at least two rows"),
        ("time,flow\n0,a\n1,b\n", "holds no numbers"),
        ("time,flow\n0,1\n2,1\n1,1\n3,1\n", "turns back on line 4"),
        ("time,flow\n0,1,5\n1,2,5\n", "line 2 has 3 cells"),
        ('time,flow\n0,"1,234"\n1,5\n', "decimals or thousands"),
        ("time;flow\n0;1.234,5\n1;5\n", 'line 2 has "1.234,5"'),
        ("time,flow\n0,5 l/s\n1,5\n", 'line 2 has "5 l/s"'),
        ("time,flow\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n", 'line 2 has "01/02/2024 10:00"'),
        ("time,flow\n0,1\n1,2\nTotal,3\n", 'line 4 has "Total"'),
        ("time,flow\nn/a,1\n1,2\n2,3\n", 'line 2 has "n/a"'),
        ("time,flow\n45352.41667,1\n45352.41701,2\n", "day numbers"),
        ("time,flow\n1709287200000,1\n1709287201000,2\n", "milliseconds"),
        ("Time (min),flow\n0,1\n1,2\n", "seems to be in min"),
        ("day,clock,flow\n" + "2024-01-01,10:00,1\n" * 5 + "2024-01-02,10:00,1\n", "date and time as one column"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(tmp_path, text, words):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_trend(tmp_path / "log.csv", "flow")
