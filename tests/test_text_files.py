"""Taps and training sequences, as people and their programs save them."""

import json

import numpy as np
import pytest
from gnuradio import digital, mlse
from numpy.testing import assert_allclose

REAL = [0.407, -0.815, 0.25]
COMPLEX = [1, -0.36 + 0.015j, 0.5 - 0.25j]
QPSK = np.array(digital.constellation_qpsk().points())


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "values.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "0.407,-0.815,0.25",
        "0.407; -0.815; 0.25;",
        "0.407 -0.815\t.25\n",
        "\ufeff0.407\r\n-0.815\r\n\r\n2.5E-1\r\n",
        "# measured\nMy channel, 3 May\ntaps\n0.407 % first\n\u22120.815\n+0.25",
        "0,407;-0,815;0,25",
        "0,407\n-0,815\n0,25",
        '"tap"\n"0.407"\n"-0.815"\n"0.25"\n,\n',
        "n,value\n0,0.407\n1,-0.815\n2,0.25",
        "value,n,note\n0.407,1,main\n-0.815,2,echo\n0.25,3,echo",
        "```\n,0.407\n,-0.815\n,0.25\n```",
        ",0\n0,0.407\n1,-0.815\n2,0.25",
        "h = [0.407; -0.815; 0.25];",
        "taps = np.array([0.407, -0.815,\n   0.25], dtype=np.float32)",
        "[np.float64(0.407), np.float64(-0.815), np.float64(0.25)]",
        "const float h[3] = {0.407, -0.815, 0.25};",
        "h =\n\n   1.0e-03 *\n\n  Columns 1 through 2\n\n  407.0 -815.0\n\n  Column 3\n\n  250.0\n",
        "0.407\n-0.815\n0.25".encode("utf-16"),
    ],
)
def test_real_taps(saved, text):
    assert_allclose(mlse.read_taps(saved(text)), REAL)


@pytest.mark.parametrize(
    "text",
    [
        "1, -0.36+0.015j, 0.5-0.25j",
        "1 -.36+.015i .5-.25i",
        "1; -0.36 + j0.015; 0.5 - 0.25*I",
        "ans =\n\n   1.0000 + 0.0000i  -0.3600 + 0.0150i   0.5000 - 0.2500i\n",
        "1 0\n-0.36 0.015\n0.5 -0.25",
        "real,imag\r\n1,0\r\n-0.36,0.015\r\n0.5,-0.25\r\n",
        "Q;I\n0;1\n0,015;-0,36\n-0,25;0,5",
        "k,Re(h),Im(h),magnitude\n1,1,0,1\n2,-0.36,0.015,0.36\n3,0.5,-0.25,0.56",
        "0 1 0\n1 -0.36 0.015\n2 0.5 -0.25",
        "(1,0) (-0.36,0.015) (0.5,-0.25)",
        "[1 0; -0.36 0.015; 0.5 -0.25]",
        json.dumps([[1, 0], [-0.36, 0.015], [0.5, -0.25]], indent=2),
        " (1.0e+00+0.0e+00j)\n (-3.6e-01+1.5e-02j)\n (5.0e-01+-2.5e-01j)",
    ],
)
def test_complex_taps(saved, text):
    assert_allclose(mlse.read_taps(saved(text)), COMPLEX)


@pytest.mark.parametrize("seed", range(40))
def test_whatever_numpy_prints_or_saves(tmp_path, saved, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 60)
    values = rng.normal(size=size) + 1j * rng.normal(size=size) * (seed % 3 > 0)
    values = np.real_if_close(values.round(rng.integers(1, 6)) * 10.0 ** rng.integers(-6, 3))
    for text in (str(values), repr(values), repr(values.tolist()), str(values[:, None])):
        assert_allclose(mlse.read_taps(saved(text)), values, atol=1e-8)
    np.savetxt(tmp_path / "h.csv", values, header="taps")
    np.savetxt(tmp_path / "parts.csv", np.c_[values.real, values.imag], delimiter=",")
    np.save(tmp_path / "h.npy", values)
    for name in ("h.csv", "parts.csv", "h.npy"):
        assert_allclose(mlse.read_taps(tmp_path / name), values)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1 1j -1 -1j", [1, 1j, -1, -1j]),
        ("j, -j, 1+j", [1j, -1j, 1 + 1j]),
        ("1,1\n-1,1", [1 + 1j, -1 + 1j]),
    ],
)
def test_bare_imaginary_values_and_integer_columns(saved, text, values):
    assert_allclose(mlse.read_taps(saved(text)), values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("0.4\n(0.8)\n0.2", "line 2: .* may be a negative"),
        ("tap\n#DIV/0!\n0.2", "line 2: .* spreadsheet"),
        ("tap\nn/a\n0.2", "line 2: 'n/a' is not"),
        ("tap\nabout 0.4\n0.2", "line 2"),
        (",0.4,0.2", "line 1: a value is missing"),
        ("0.4,,0.2", "line 1: a value is missing"),
        ("0.4\n0.8O1\n0.2", "line 2: '0.8O1' is not"),
        ("nan\n0.4", "line 1: 'nan' is not"),
        ("1e999 1", "value 1 is not finite"),
        ("[0.4 0.8 0.2", "cut short"),
        (str(np.arange(2000.0)), "left out"),
        ("0,407\n0,815\n0,407", "decimal comma, or two columns"),
        ("1 -2j", "one value or two"),
        ("0.1 0.2\n0.3\n0.5 0.6", "line 2: 1 values"),
        ("0 0.5\n1 0.7", "may number the rows"),
        ("0.1 0.2 0.3\n0.4 0.5 0.6\n0.7 0.8 0.9", "three columns"),
        ("0.1 0.2 0.3 0.4\n0.5 0.6 0.7 0.8", "two rows"),
        ("magnitude,phase\n0.5,10\n0.2,20", "column 'magnitude'"),
        (np.ones(8, np.float32).tobytes(), "binary"),
    ],
)
def test_doubtful_files_name_the_cause(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        mlse.read_taps(saved(text))


@pytest.mark.parametrize(
    ("text", "format"),
    [
        ("0 1 2 2 3 0 3 3", "auto"),
        ("index\n0\n1\n2\n2\n3\n0\n3\n3", "auto"),
        ("0.0e0,1.0,2.0,2.0,3.0,0.0,3.0,3.0", "auto"),
        ("0x1ACF", "auto"),
        ("0x1A, 0xCF", "auto"),
        ("1A\ncf", "auto"),
        ("0b00011010 0b11001111", "auto"),
        ("0001 1010\n1100 1111", "bits"),
        ("0,0,0,1,1,0,1,0,1,1,0,0,1,1,1,1", "bits"),
        ("01223033", "indices"),
        ("-1-1j 1-1j -1+1j -1+1j 1+1j -1-1j 1+1j 1+1j", "auto"),
        (str(QPSK[[0, 1, 2, 2, 3, 0, 3, 3]] / 2), "auto"),
        ("I,Q\n-1,-1\n1,-1\n-1,1\n-1,1\n1,1\n-1,-1\n1,1\n1,1", "auto"),
    ],
)
def test_training(saved, text, format):
    training = mlse.read_training(saved(text), digital.constellation_qpsk(), format=format)
    assert_allclose(training, QPSK[[0, 1, 2, 2, 3, 0, 3, 3]], rtol=1e-5)


@pytest.mark.parametrize("text", ["1 0 0 1", "1001", "+1 -1 -1 +1", "0x9"])
def test_binary_training_needs_no_format(saved, text):
    assert_allclose(mlse.read_training(saved(text), [-1, 1]), [1, -1, -1, 1])


def test_training_takes_a_constellation_by_name(saved):
    assert_allclose(mlse.read_training(saved("0 1 2 3"), "qpsk"), QPSK / np.abs(QPSK), rtol=1e-6)


def test_qam_training_is_scaled_onto_the_points(saved):
    points = np.array(digital.constellation_16qam().points())
    training = mlse.read_training(saved("3+3j 1-3j -1+1j 3-1j"), points)
    assert_allclose(training * np.sqrt(10), [3 + 3j, 1 - 3j, -1 + 1j, 3 - 1j], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "format", "cause"),
    [
        ("0 1 1 0", "auto", "bits or indices"),
        ("01101001", "auto", "bits or indices"),
        ("01223033", "auto", "hex or indices"),
        ("0x00 0x03", "auto", "hex or indices"),
        ("-1 -1 0 3 2", "auto", "stray -1"),
        ("1 2 3 4", "auto", "count from 1"),
        ("55 55 90", "auto", "is it hex"),
        ("0 1 1", "bits", "3 bits"),
        ("0 1 7", "indices", "value 3 is 7"),
        ("0.5 1", "hex", "hexadecimal"),
        ("0 0", "symbols", "only zeros"),
    ],
)
def test_doubtful_training_names_the_cause(saved, text, format, cause):
    with pytest.raises(ValueError, match=cause):
        mlse.read_training(saved(text), QPSK, format=format)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("real,imag\n,0.25\n,0.5\n", "one column has no values"),
        ("real,imag\n0.25,\n0.5,\n", "one column has no values"),
        ("1e3 *\n1e38 1e307", "value 1 is not finite as a 32-bit float"),
        ("1 " * (2**20 + 1), "over 1048576 values"),
    ],
    ids=lambda value: value[:20],
)
def test_empty_columns_and_limits(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        mlse.read_taps(saved(text))


def test_a_long_run_of_bits_or_blanks(saved):
    bits = np.random.default_rng(0).integers(2, size=200_000)
    path = saved("".join(map(str, bits)) + " " * 200_000 + "1")
    assert_allclose(mlse.read_training(path, [-1, 1]), 2 * np.r_[bits, 1] - 1)


@pytest.mark.parametrize("order", "CF")
def test_npy_columns_in_either_order(tmp_path, order):
    np.save(tmp_path / "a.npy", np.array([[[v.real, v.imag] for v in COMPLEX]], ">f8", order=order))
    assert_allclose(mlse.read_taps(tmp_path / "a.npy"), COMPLEX)
