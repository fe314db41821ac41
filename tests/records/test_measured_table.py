import numpy as np
import pytest

from madssearch.records.measured_table import read_columns

NAN = np.nan
BOTH = {"t": [0.5, 1.5, 2.5], "v": [1.25, NAN, 3]}


def read(tmp_path, text, along=None, encoding="utf-8"):
    (path := tmp_path / "data.csv").write_text(text, encoding=encoding, newline="")
    warnings = []
    return read_columns(path, along, warnings.append), warnings


@pytest.mark.parametrize("along", ["t", None])
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t,v\n0.5,1.25\n1.5,\n2.5,3", "utf-8-sig"),
        ("t;v\r\n0,5;1,25\r\n1,5;#NV\r\n2,5;3\r\n", "cp1252"),
        ("Run of the pump\t\n\nt\tv\ns\tV\n0.5\t1.25\n1.5\tn/a\n2.5\t3\n\n", "utf-16"),
        ("# t v\n5e-1 1.25\n1.5 nan\n2.5 3\n", "utf-8"),
        (",t,v,remark\n0,0.5,1.25,\n1,1.5,,probe fell off\n2,2.5,3,\n", "utf-8"),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, text, encoding, along):
    np.testing.assert_equal(read(tmp_path, text, along, encoding), (BOTH, []))


@pytest.mark.parametrize(
    "text", ["v (V)\n\n1,25\n\n3\n", 'v (V)\n""\n1.25\n""\n3\n', "v (V)\nNaN\n1.25\nNaN\n3"]
)
def test_the_gaps_of_a_single_column_keep_their_rows(tmp_path, text):
    np.testing.assert_equal(read(tmp_path, text)[0], {"v (V)": [NAN, 1.25, NAN, 3]})


def test_numbers_with_units_are_not_left_out_in_silence(tmp_path):
    columns, warnings = read(tmp_path, "t,v,i\n1,2,3 mA\n2,3,4 mA\n")
    assert list(columns) == ["t", "v"] and "the column i is left out" in warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "needs a line of names"),
        ("t,v\n", "needs a line of names"),
        ("t,v,v\n1,2,3\n", "the column v stands twice"),
        ("t,,v\n1,2,3\n", "column 2 has no name"),
        ("t,v\n1,2\n2,3\nmean,2.5\n", "line 4: t: 'mean' is not a number"),
        ("PK\3\4", "is a workbook"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, "t")
