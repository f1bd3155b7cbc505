import io
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from jaxgames.readers import read_array

MATRIX = np.array([[1.5, -2, 0], [0, 4, 1], [3, 0, 0.25]])
SPARSE = scipy.sparse.csr_array(MATRIX)


def save_v73(file, arrays):
    """MATLAB's version 7.3: a header, then HDF5 with every array transposed."""
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as archive:
        archive.create_group("#refs#")
        archive["note"] = np.array([[104], [105]], np.uint16)
        archive["note"].attrs["MATLAB_class"] = np.bytes_("char")
        for name, array in arrays.items():
            if scipy.sparse.issparse(array):
                csc, group = array.tocsc(), archive.create_group(name)
                group["data"] = csc.data
                group["ir"], group["jc"] = np.uint64(csc.indices), np.uint64(csc.indptr)
                group.attrs["MATLAB_sparse"] = np.uint64(csc.shape[0])
            else:
                pairs = [("real", float), ("imag", float)]
                array = np.atleast_2d(array).T.copy()
                archive[name] = array.view(pairs) if np.iscomplexobj(array) else array
            archive[name].attrs["MATLAB_class"] = np.bytes_("double")
    file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:])


WRITERS = {
    "npy": lambda file: np.save(file, MATRIX),
    "npy, float32": lambda file: np.save(file, np.asfortranarray(MATRIX, ">f4")),
    "npz": lambda file: np.savez_compressed(file, J=MATRIX, step=3, note=["a", "b"]),
    "npz, sparse": lambda file: scipy.sparse.save_npz(file, SPARSE),
    "mat": lambda file: scipy.io.savemat(file, {"J": MATRIX, "note": "text"}),
    "mat, sparse": lambda f: scipy.io.savemat(f, {"J": SPARSE}, do_compression=True),
    "mat, version 4": lambda file: scipy.io.savemat(file, {"J": MATRIX}, format="4"),
    "mat, version 7.3": lambda file: save_v73(file, {"J": MATRIX}),
    "mat, version 7.3, sparse": lambda file: save_v73(file, {"J": SPARSE}),
    "mtx": lambda file: scipy.io.mmwrite(file, MATRIX),
    "mtx, sparse": lambda file: scipy.io.mmwrite(file, SPARSE),
}


@pytest.fixture
def written(tmp_path):
    def write(writer):
        path = tmp_path / "game.mat"
        with path.open("wb") as file:
            writer(file)
        return path

    return write


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_known_by_its_content(written, kind):
    array = read_array(written(WRITERS[kind]))
    np.testing.assert_array_equal(array, MATRIX, strict=True)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_file_cut_short_is_reported(written, kind, share):
    path = written(WRITERS[kind])
    content = path.read_bytes()
    if kind == "mat":  # Its matrix ends long before the file does.
        content = content[:250]
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"Cannot read .*game\.mat"):
        read_array(path)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_matlab_saves_a_list_as_a_row(written, save):
    path = written(lambda file: save(file, {"values": [1 + 2j, 3]}))
    assert read_array(path).tolist() == [1 + 2j, 3]


@pytest.mark.parametrize("beside", [{}, {"n": 3}])
def test_the_matrix_in_a_struct(written, beside):
    path = written(lambda file: scipy.io.savemat(file, {"run": {"J": MATRIX}} | beside))
    np.testing.assert_array_equal(read_array(path), MATRIX)
    path = written(lambda file: save_v73(file, {"run/J": MATRIX} | beside))
    np.testing.assert_array_equal(read_array(path, name="run.J"), MATRIX)


def test_a_struct_competes_with_a_list_but_not_with_a_matrix(written):
    variables = {"run": {"values": [1, 2]}, "J": MATRIX}
    path = written(lambda file: scipy.io.savemat(file, variables))
    np.testing.assert_array_equal(read_array(path), MATRIX)
    path = written(lambda file: scipy.io.savemat(file, variables | {"J": [3, 4]}))
    with pytest.raises(ValueError, match=r"several arrays: 'J' .* 'run\.values'"):
        read_array(path)


def test_a_version_7_3_file_that_matlab_wrote():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("This SciPy comes without its test data.")
    np.testing.assert_allclose(read_array(path), np.arange(9) * np.pi / 4)


def test_a_sparse_matrix_with_a_damaged_index(written):
    damaged = SPARSE.copy()
    damaged.indices[0] = 3
    with pytest.raises(ValueError, match=r"Cannot read .*must be < 3"):
        read_array(written(lambda file: scipy.sparse.save_npz(file, damaged)))


def test_matrix_market_from_windows(written):
    text = "%%MatrixMarket matrix coordinate real symmetric\r\n\r\n2 2 1\r\n2 1 1.5\r\n"
    path = written(lambda file: file.write(text.encode("utf-16")))
    assert read_array(path).tolist() == [[0, 1.5], [1.5, 0]]
    path.write_text(text.replace("1.5", "1,5"))
    with pytest.raises(ValueError, match="line 4"):
        read_array(path)


@pytest.mark.parametrize(
    "save", [lambda f, d: np.savez(f, **d), scipy.io.savemat, save_v73]
)
def test_two_arrays_need_a_name(written, save):
    path = written(lambda file: save(file, {"first": MATRIX, "second": 2 * MATRIX}))
    np.testing.assert_array_equal(read_array(path, name="second"), 2 * MATRIX)
    with pytest.raises(ValueError, match=r"several arrays: 'first' .* 'second'"):
        read_array(path)
    with pytest.raises(ValueError, match="Did you mean 'second'"):
        read_array(path, name="secnd")


class Loud:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


@pytest.mark.parametrize(
    "writer",
    [
        lambda file: pickle.dump(Loud(), file),
        lambda file: np.save(file, np.array([Loud()])),
        lambda file: np.savez(file, J=np.array([Loud()])),
    ],
)
def test_pickles_are_never_loaded(written, writer):
    with pytest.raises(ValueError, match=r"pickle.*never loaded"):
        read_array(written(writer))


def huge_npy(file):
    header = {"descr": "<f8", "fortran_order": False, "shape": (6000, 6000)}
    np.lib.format.write_array_header_1_0(file, header)


def huge_npz(file):
    huge_npy(member := io.BytesIO())
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("J.npy", member.getvalue())


HUGE = scipy.sparse.eye_array(6000, format="csc")


@pytest.mark.parametrize(
    "writer",
    [
        huge_npy,
        huge_npz,
        lambda file: scipy.sparse.save_npz(file, HUGE),
        lambda file: scipy.io.savemat(file, {"J": HUGE}),
        lambda file: save_v73(file, {"J": HUGE}),
        lambda file: scipy.io.mmwrite(file, HUGE),
    ],
)
def test_a_huge_matrix_is_refused_before_it_is_allocated(written, writer):
    path = written(writer)
    tracemalloc.start()
    with pytest.raises(ValueError, match="6,000 × 6,000, above the limit of 5,000"):
        read_array(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize(
    ("writer", "message"),
    [
        (lambda file: np.save(file, np.ones((2, 3))), "2 rows and 3 columns"),
        (lambda file: np.save(file, np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (lambda file: np.save(file, np.ones(0)), r"shape \(0,\)"),
        (lambda file: np.save(file, [1, np.inf]), r"index \[1\] is not finite"),
        (lambda file: np.save(file, np.ones(2, jnp.bfloat16)), "bfloat16"),
        (lambda file: np.save(file, ["a"]), "not numbers"),
        (lambda file: zipfile.ZipFile(file, "w").close(), "spreadsheet as CSV"),
        (lambda file: file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM"), "damaged"),
    ],
)
def test_other_content_is_named(written, writer, message):
    with pytest.raises(ValueError, match=message):
        read_array(written(writer))


def test_missing_file_and_needless_name(written, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.npy"):
        read_array(tmp_path / "absent.npy")
    with pytest.raises(ValueError, match="only a text table"):
        read_array(written(WRITERS["npy"]), index=1)
    with pytest.raises(ValueError, match="name their arrays"):
        read_array(written(WRITERS["npy"]).rename(tmp_path / "J.npy"), name="J")
