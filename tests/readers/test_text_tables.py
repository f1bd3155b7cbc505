import gzip

import numpy as np
import pandas as pd
import pytest

from jaxgames._checks import DENSE_LIMIT
from jaxgames.readers import read_array, read_table, read_text

MATRIX = [[1.5, -2], [0.25, 4000]]
VALUES = [1.5 + 2j, 1.5 - 2j, 3]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,4000",
        "1.5, -2,\r\n\r\n,,\r\n.25, 4e3,\r\n",
        "1.5\t-2\r0.25\t4000\r",
        "   1.5000e+00  -2.0000e+00\n   2.5000D-01\t 4.0000e+03\n",
        "1,5;-2\n0,25;4000\n",
        "1,5;−2\n0,25;4.000\n",
        "1,5\t-2\n0,25\t4000\n",
        "1,5 -2\n0,25 4000\n",
        '"1,5",-2\n"0,25",4000\n',
        '1.5,-2\n0.25,"4,000"\n',
        "sep=|\n1.5|-2\n0.25|4000\n",
        "# made by a script\n1.5 -2\n% a remark\n0.25 4000\n",
        "Jacobian at step 100\n1.5 -2\n0.25 4000\n",
        "Jacobian; run 7, final\n\nx,y\n1.5,-2\n0.25,4000\n",
        '"first\nplayer",second\n1.5,-2\n0.25,4000\n',
        '"","V1","V2"\n"1",1.5,-2\n"2",0.25,4000\n',
        '"";"V1";"V2"\n"1";1,5;-2\n"2";0,25;4000\n',
        '"V1" "V2"\n"1" 1.5 -2\n"2" 0.25 4000\n',
        "V1 V2\n1 1.5 -2\n2 0.25 4000\n",
        "     [,1] [,2]\n[1,] 1.50   -2\n[2,] 0.25 4000\n",
        "player 1\t1.5\t-2\nplayer 2\t0.25\t4000\n",
        "row,1,2\n1,1.5,-2\n2,0.25,4000\n",
        ",,\n,Jacobian,\n,1.5,-2\n,0.25,4000\n",
        "x,y,remark\n1.5,-2,checked\n0.25,4000,checked\n",
        ",y,x\nx,-2,1.5\ny,4000,0.25\n",
        '"y" "x"\n"x" -2 1.5\n"y" 4000 0.25\n',
        "1.5+0i,-2+0i\n0.25+0i,4000+0i\n",
    ],
)
def test_a_matrix_however_it_is_spelt(saved, text):
    array = read_array(saved(text))
    assert array.dtype == np.float64
    assert array.tolist() == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i\n1.5-2i\n3\n",
        " (1.5+2j)\n (1.5+-2j)\n (3+0j)\n",
        "1.5+2i,1.5-2i,3\n",
        "  1.5000 + 2.0000i   1.5000 - 2.0000i   3.0000 + 0.0000i\n",
        "1.5 + 2.0im\n1.5 - 2.0im\n3.0 + 0.0im\n",
        "Eigenwerte\n1,5+2,0i\n1,5-2,0i\n3\n",
        '"","x"\n"1",1.5+2i\n"2",1.5-2i\n"3",3+0i\n',
        'Run 7\n""\neigenvalue\n1.5+2i\n1.5-2i\n3\n',
        "re,im,mode\n1.5,2,a\n1.5,-2,b\n3,0,c\n",
        "re,im\n1.5,2\n1.5,-2\n3,0\n",
        "k;Im(λ);Re(λ)\n1;2;1,5\n2;-2;1,5\n3;0;3\n",
        "# real imag\n1.5 2\n1.5 -2\n3 0\n",
        "k,eigenvalue\n1,1.5+2i\n2,1.5-2i\n3,3\n",
    ],
)
def test_a_list_however_it_is_spelt(saved, text):
    assert read_array(saved(text)).tolist() == VALUES


@pytest.mark.parametrize(
    "text", ["0,1\n-1,0\n", "0,1\n1,0.5\n", "a,b\n1,5\n2,6\n", "Jacobian\n1 5\n2 6\n"]
)
def test_a_square_table_keeps_a_row_or_column_that_happens_to_count(saved, text):
    assert read_array(saved(text)).shape == (2, 2)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("style", [(",", "."), ("\t", "."), (";", ",")])
def test_what_pandas_writes(saved, size, index, header, named, style):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    labels = list("ijk"[:size]) if named else None
    text = pd.DataFrame(matrix, labels, labels).to_csv(
        index=index, header=header, sep=style[0], decimal=style[1]
    )
    np.testing.assert_array_equal(read_array(saved(text)), matrix)


def test_a_complex_pandas_series_without_its_index(saved):
    for values in (VALUES, [0j, 2j, -2j]):
        assert (
            read_array(saved(pd.Series(values).to_csv(index=False))).tolist() == values
        )


def test_a_sorted_pandas_series(saved):
    assert read_array(saved(pd.Series(VALUES, [2, 0, 1]).to_csv())).tolist() == VALUES


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gzip"],
)
def test_encodings(saved, encoding):
    text = "Größe,été\r\n1.5,-2\r\n0.25,4000\r\n"
    path = saved(
        gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding)
    )
    assert read_array(path).tolist() == MATRIX
    if encoding != "cp1252":
        assert read_text(path) == text.replace("\r", "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("a,b\nc,d\n", "no row of numbers"),
        ("1,2,3\n\n4,5\n7,8,9\n", "line 3 has 2 numbers but line 1 has 3"),
        ("1,2\n3\n", "line 2 has 1"),
        ("1,2,3\n4,,6\n7,8,9\n", "line 2, column 2: the cell is empty"),
        ("1\t2\t3\n4\t\t6\n7\t8\t9\n", "line 2, column 2: the cell is empty"),
        (",1,2\n3,4,5\n6,7,8\n", "line 1, column 1: the cell is empty"),
        ('x\n1.5\n""\n2.5\n', "line 3, column 1: the cell is empty"),
        ("n/a,2\n3,4\n", "line 1, column 1: 'n/a'"),
        ("oops,2\n3,4\n", "line 1, column 1: 'oops'"),
        ("a,1,x\nb,3,4\n", "line 1, column 3: 'x'"),
        ("#N/A\n2\n3\n", "line 1, column 1: '#N/A'"),
        ("value\nabout 1\n2\n3\n", "line 2, column 1: 'about'"),
        ("about 1.5\n2\n3\n", "line 1, column 1: 'about'"),
        ("1.5*\n2\n3\n", "line 1, column 1"),
        ("1,(2)\n3,4\n", "line 1, column 2"),
        ("1,2_0\n3,4\n", "line 1, column 2"),
        ("1,2\n3,NaN\n", "line 2, column 2: 'NaN' is not a finite"),
        ("1,2,3\n4,5,6\n", "2 rows and 3 columns"),
        ("1,2\n3,4\n5,6\n", "3 rows and 2 columns.*re,im"),
        ("1,5\n2,25\n3,5\n", "--decimal comma"),
        ("1,234\t2\n3\t4\n", "line 1: '1,234' may have a decimal comma"),
        ("1,5;2\n3;4.5\n", "mixes decimal marks: '4.5' on line 2"),
        ("0\n1.5\n2.5\n", "line 1: 0 may be numbers or .* header"),
        ("re,im\n1.5,\n2.5,\n", "one of the columns .* is empty"),
        ("re,im\n,1.5\n,2.5\n", "empty"),
        ("[[1. 2.]\n [3. 4.]]\n", "np.savetxt"),
        ("1+2i,2\n3,4\n", "complex entries"),
        ("# name: a\n1 2\n# name: b\n3 4\n", "several variables"),
    ],
)
def test_an_ambiguous_table_names_the_place(saved, text, message):
    with pytest.raises(ValueError, match=f"Cannot read .*game.csv: .*{message}"):
        read_array(saved(text))


def test_a_wide_table_is_refused_from_its_first_lines(saved):
    row = "1," * (DENSE_LIMIT + 2) + "\n"
    assert len(read_array(saved(row))) == DENSE_LIMIT + 2
    with pytest.raises(ValueError, match="by line 6, above the limit"):
        read_array(saved(row * 10))


def test_a_table_of_any_shape_is_not_made_square(saved):
    assert read_table(saved(",0,1,2\n0,1,2,3\n1,4,5,6\n")).shape == (2, 3)
    assert read_table(saved("1,2,3\n")).shape == (1, 3)
    with pytest.raises(ValueError, match="--header 1 to skip it"):
        read_table(saved("0,1\n2.5,3\n4,5\n"))
