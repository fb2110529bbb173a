import h5py
import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from acimg.store.hdf5 import read_hdf5, write_hdf5


@given(st.lists(st.text(max_size=6), unique=True, max_size=5))
@example(["A1/AAF", "A1", ".", "..", "/", "", "%:A1", "50%", "a\0b"])
def test_any_name_is_stored_as_it_is(tmp_path_factory, names):
    write_hdf5(path := tmp_path_factory.mktemp("names") / "a.h5", {name: n for n, name in enumerate(names)})
    assert list(read_hdf5(path, dict[str, int]).items()) == [(name, n) for n, name in enumerate(names)]


def test_a_slash_as_the_first_release_stored_it(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", track_order=True) as file:
        file["A1/AAF"], file["A2"] = [1, 2], [3, 4]
    found = read_hdf5(tmp_path / "a.h5", dict[str, np.ndarray])
    assert {name: own.tolist() for name, own in found.items()} == {"A1/AAF": [1, 2], "A2": [3, 4]}
