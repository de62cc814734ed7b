"""Taps and training sequences, as people and their programs save them."""

import json

import numpy as np
import pytest
from gnuradio import digital, mlse
from numpy.testing import assert_allclose
from scipy.io import savemat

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
        "Kanal f\xfcr 20 \xb0C\r0.407\r-0.815\r0.25".encode("cp1252"),
        "fs = 48000\n0.407\n-0.815\n0.25",
        "taps = [0.407, -0.815, 0.25]\nsps = 2",
        "fs = 2.4 MHz; gain = 3; h = [0.407 -0.815 0.25].';",
        "# name: h\n# rows: 1\n 0.407 -0.815 0.25\n\n# name: sps\n# type: scalar\n2",
        "[1]  0.407 -0.815\n[3]  0.250",
        "k,h\n-1,0.407\n0,-0.815\n1,0.25",
        "h[0] = 0.407;\nh[1] = -0.815;\nh[2] = 0.25;",
        "1: 0.407\n2: -0.815\n3: 0.25",
        '"0,407","-0,815","0,25"',
        "0,407, -0,815, 0,25",
        "restype,fir\nfs,32000.0\nntaps,3\ntaps,0.407,-0.815,0.25",
        "taps: 0.407 -0.815 0.25",
        "Name,Value\npre,0.407\nmain tap,-0.815\npost,0.25\nTotal,-0.158",
        "taps 0.407 -0.815 0.25",
        '{"fs": 48000, "name": "line 7", "taps": [0.407, -0.815, 0.25], "sps": 2}',
        json.dumps({"channel": {"sps": 1, "taps": REAL}, "note": None}, indent=1),
        "---\nsps: 2\ntaps:\n  - 0.407\n  - -0.815\n  - 0.25\n",
        "[channel]\ntaps = 0.407, -0.815, 0.25\n",
        "#define N 3\nconst float taps[N] = {\n 0.407f, /* main,\n 2 */ -0.815f, // x\n 0.25F\n};",
        "std::array<float, 3> taps{0.407, -0.815, 0.25};",
        "h = [0.407, -0.815, ...\n     0.25];",
        "Run 7: 0.407, -0.815, 0.25",
        "std::vector<float> h({0.407, -0.815, 0.25});",
        "h = single([0.407 -0.815 0.25]); % fliplr([1 2])\ng = fliplr(h);",
        "3-element Vector{Float64}:\n  0.407\n -0.815\n  0.25",
        "0 0.407\n1 -0.815\n2 0.25",
        "h <- c(0.407, -0.815, 0.25)",
        "Table 1\nMeasured on May 3, 2024\n2024-05-03 12:30\n3 taps\n0.407\n-0.815\n0.25\nEnd",
        "Date: 3 May 2024\nSNR: 20 dB\n=====\n0.407 -0.815 0.25\nSum: -0.158",
        "| n | tap |\n|---|----:|\n| 0 | 0.407 |\n| 1 | -0.815 |\n| 2 | 0.25 |",
        "h =\n\n  1\xd73 single row vector\n\n    0.4070   -0.8150    0.2500",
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
        "# imag real\n0.0 1.0\n0.015 -0.36\n-0.25 0.5",
        "# Proakis B\n1 0\n-0.36 0.015\n0.5 -0.25",
        "real,imag\nV,V\n1,0\n-0.36,0.015\n0.5,-0.25",
        'real,imag\n"1,0","0"\n"-0,36","0,015"\n"0,5","-0,25"',
        "#[(1,0) (-0.36,0.015) (0.5,-0.25)]",
        "16QAM points\n1+0j\n-0.36+0.015j\n0.5-0.25j",
        "h = [1 0\n -0.36 0.015\n 0.5 -0.25];",
        "{gr_complex(1, 0), gr_complex(-0.36, 0.015), gr_complex(0.5, -0.25)}",
        "0,1\n1.0,0.0\n-0.36,0.015\n0.5,-0.25\n",
        "ComplexF64[1.0 + 0.0im, -0.36 + 0.015im, 0.5 - 0.25im]",
        "h = ComplexF32[1.0f0 + 0.0f0im, -0.36f0 + 1.5f-2im, 0.5f0 - 0.25f0im]",
        ",0,1\n0,1.0,0.0\n1,-0.36,0.015\n2,0.5,-0.25",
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
        ("0,1\n1,0\n0.5,0.5", [1j, 1, 0.5 + 0.5j]),
        ("0\n0.5\n1\n0.5", [0, 0.5, 1, 0.5]),
        ("1,1\n-1,1", [1 + 1j, -1 + 1j]),
        ("radix=10;\ncoefdata=\n13337,\n26706,\n13337;", [13337, 26706, 13337]),
        ("radix=10;\ncoefdata=13337,\n26706,\n13337;", [13337, 26706, 13337]),
        pytest.param("0.4,\n0.8,\n" + ",\n" * 2**20, [0.4, 0.8], id="a sheet's empty rows"),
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
        ("# magnitude phase_deg\n1.0 0.0\n0.5 90.0", "column 'magnitude'"),
        ("Magnitude and phase of the taps\n1.0 0.0\n0.5 90.0", "under 'Magnitude"),
        ("left right\n1.0 0.0\n0.5 0.25", "column 'left'"),
        ("lag,gain\n0,1.0\n3,0.5\n7,-0.2", "'lag' does not count"),
        ("0 1.0\n3 0.5\n7 -0.2", "may number the rows"),
        ("delay,real,imag\n0,1,0\n3,0.5,0.1", "'delay' does not count"),
        ("symbol,I,Q\n0,-1,-1\n1,-1,1\n3,1,1\n2,1,-1", "'symbol' does not count"),
        ("h[0] = 1\nh[3] = 0.5", "does not count"),
        ("gain_dB\n0\n-3\n-10", "column 'gain_db'"),
        ("powers_db = [0, -3, -10]", "under 'powers_db"),
        ("label,I,Q\n0,-0.707,\n1,0.707,\n2,-0.707,", "one column has no values"),
        ("13\u202f337\n26\u202f706\n14\u202f100", "one value or two"),
        ("100%, 50%, 25%", "'100%' is not"),
        ("100 %\n50 %", "'%' is not"),
        ('"13,337","26,706"', "decimal or thousands"),
        ("0,407,0,815,0,407", "decimal commas"),
        ("0,407 0.815", "others have points"),
        ("[[1, -0.36, 0.12], [0, 0.015, 0.3]]", "2 lists"),
        ("b = [1, 2]\na = [1, 0.5]", "line 2: .* give one list"),
        ("first\n0.4\n0.8\nsecond\n0.1\n0.2", "line 5: .* give one list"),
        ("re1,im1,re2,im2\n1,0,2,0\n3,0.5,4,0", "column 're1'"),
        ("taps: 0.407\n0.815\n0.407", "a setting or start the list"),
        ("sps = 2", "no numbers"),
        ("mag,phase\n1,0", "column 'phase'"),
        ("0 100\n3 50\n7 -20", "may number the rows"),
        ("name,value\nfs,48000\nsps,2", "no numbers"),
        ("taps 0.4 x 0.8 0.2", "'taps' is not"),
        ('tap\n0.4\n""\n0.2', "line 3: .* empty cell"),
        ("n,tap\n0,\n1,\n2,", "one has no values"),
        ("h = [1 2 1] / 4", "outside the list"),
        ("h = [1 0.5i]';", "conjugated"),
        ("0,1\n0.9,0.1\n0.5,-0.2\n", "pandas' header"),
        ("0\n0.407\n0.815\n", "pandas' header"),
        ("h = fliplr([1 0.5 0.25]);", "'fliplr.' may change"),
        ("np.conj([1,0.5j])", "'np.conj.' may change"),
        ("h = np.flip(np.array([1,\n 0.5]))", "may change"),
        ("h = fliplr([\n1 0.5 0.25\n]);", "brackets"),
        ("h <- rev(c(1, 0.5))", "may change"),
        ("np.linspace(0, 1, 5)", "may change"),
        ("h = g * [1 0.5]", "may change"),
        ("h = g - [1 0.5]", "may change"),
        ("h = -[1 0.5]", "outside the list"),
        ("h = [1, 0.5][::-1]", "may change"),
        ("h = np.array([1, 0.5j]).conj()", "may change"),
        ("h = [1 0.5]; h = h / norm(h);", "may change"),
        ("h = np.array([1, 0.5])\nh /= 2", "may change"),
        ("Run 7, 0.407, 0.815, 0.407", "'Run 7' may end in a value"),
        ("Run 7 0.407 0.815 0.407", "'Run 7' may end in a value"),
        ("1 0\n2 0\n3 0\n", "may number the rows"),
        ("1.0 1.0\n1.0 2.0\n1.0 3.0\n", "may number the rows"),
        ("O.407\n0.815", "line 1: 'O.407' is not"),
        ("\u20130.4\n0.8".encode("cp1252"), "line 1: .* UTF-8"),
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
        ("Preamble: 0 1 2 2\n3 0 3 3", "auto"),
        ("Sync word: 0x1ACF", "auto"),
        ("const uint8_t sync[2] = {0x1Au, 0xCFu};", "auto"),
        ("0b0001_1010_1100_1111", "auto"),
        ("1a:cf", "auto"),
        ("sync word:\n1 A\nC F", "auto"),
        ("\n".join(f"{v.real:e} {v.imag:e}" for v in QPSK[[0, 1, 2, 2, 3, 0, 3, 3]] / 99), "auto"),
        ("0 1\n2 2\n3 0\n3 3", "indices"),
        ("0 0\n0 1\n1 0\n1 0\n1 1\n0 0\n1 1\n1 1", "bits"),
        ("n,symbol\n0,0\n1,1\n2,2\n3,2\n4,3\n5,0\n6,3\n7,3", "auto"),
        ("-1-1j 1-1j -1+1j -1+1j 1+1j -1-1j 1+1j 1+1j", "auto"),
        (str(QPSK[[0, 1, 2, 2, 3, 0, 3, 3]] / 2), "auto"),
        ("I,Q\n-1,-1\n1,-1\n-1,1\n-1,1\n1,1\n-1,-1\n1,1\n1,1", "auto"),
    ],
)
def test_training(saved, text, format):
    training = mlse.read_training(saved(text), digital.constellation_qpsk(), format=format)
    assert_allclose(training, QPSK[[0, 1, 2, 2, 3, 0, 3, 3]], rtol=1e-5)


@pytest.mark.parametrize("text", ["1 0 0 1", "1001", "+1 -1 -1 +1", "0x9", "+ - - +", "+--+"])
def test_binary_training_needs_no_format(saved, text):
    assert_allclose(mlse.read_training(saved(text), [-1, 1]), [1, -1, -1, 1])


def test_training_takes_a_constellation_by_name(saved):
    assert_allclose(mlse.read_training(saved("0 1 2 3"), "qpsk"), QPSK / np.abs(QPSK), rtol=1e-6)


def test_psk_training_at_the_power_of_qam_keeps_it(saved):
    training = mlse.read_training(saved("0.707+0.707j -0.707+0.707j 0.707-0.707j"), "16qam")
    assert_allclose(np.abs(training), 1, rtol=1e-3)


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
        ("0 3\n1 2\n2 1\n3 0\n1 2\n3 0", "auto", "lie on no point"),
        ("0 0\n1 1\n0 1\n1 0", "auto", "lie on no point"),
        ("0000000 36 9c 36 9c\n0000004", "auto", "offsets"),
        ("0x369c369c, 0x9c", "auto", "leading zeros"),
        ("sync = 0x1ACF\npoly = [1, 0, 3]", "auto", "one list"),
        ("0b1, 0b110", "auto", "leading zeros"),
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


def test_training_typed_as_a_value_or_without_a_leading_zero(saved):
    expected = QPSK[np.array(list("0312213003122130" + "0012213003122130"), int)]
    assert_allclose(mlse.read_training(saved("0x369c369c, 0x69c369c"), QPSK), expected)
    assert_allclose(mlse.read_training("0x369C369C069C369C", QPSK), expected)


def test_bpsk_training_may_lie_off_the_points(saved):
    assert_allclose(mlse.read_training(saved("1 -1 -1 1"), "qpsk"), [1, -1, -1, 1])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed, savemat])
def test_the_one_array_among_settings(tmp_path, save):
    def write(**arrays):
        with open(tmp_path / "a", "wb") as stream:
            save(stream, arrays, do_compression=True) if save is savemat else save(stream, **arrays)

    write(fs=48000, h=COMPLEX, note="line 7")
    assert_allclose(mlse.read_taps(tmp_path / "a"), COMPLEX)
    write(b=REAL, a=REAL)
    with pytest.raises(ValueError, match="one list"):
        mlse.read_taps(tmp_path / "a")


def test_a_damaged_mat_file_does_not_end_the_process(tmp_path):
    savemat(tmp_path / "a.mat", {"h": REAL})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-32] = 0  # The type of the values
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(ValueError, match="cannot read h"):
        mlse.read_taps(tmp_path / "a.mat")


ABOVE = ["", "Channel 7", "# sps = 2", "fs = 48000", "N: 12", "Author: A. N. Other", "% 1 2 3"]
BELOW = ["", "sps = 2", "# 0.5", "End of file", "Energy: 1.0"]
AROUND = ["{}", "[{}]", "taps = [{}];", "float h[] = {{{}}};", '{{"h": [{}]}}', "Taps:\n{}"]


@pytest.mark.parametrize("seed", range(4))
def test_one_list_is_read_in_any_surroundings_and_two_are_refused(saved, seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        values = rng.normal(size=rng.integers(3, 9)).round(3)
        values = values + 1j * values[::-1] if rng.random() < 0.4 else values
        listed = rng.choice([", ", ",", " ", "\t", "\n", ",\n"]).join(f"{v:.3f}" for v in values)
        lines = [*rng.choice(ABOVE, 2), rng.choice(AROUND).format(listed), rng.choice(BELOW)]
        text = rng.choice(["\n", "\r\n"]).join(lines)
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        assert_allclose(mlse.read_taps(saved(text.encode(encoding))), values, err_msg=text)
        with pytest.raises(ValueError, match="one list"):
            mlse.read_taps(saved(f"{text}\nother = [0.5, 0.25]"))
