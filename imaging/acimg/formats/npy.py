""".npy files. A pickled one is read without running anything from it.

NumPy itself is never called with the file's arguments. Stand-ins record what the pickle asks for,
and only plain arrays and containers are then built from that.
"""

import collections
import pickle
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged

_PLAIN_TYPE = re.compile(r"[biufcSUO]\d{0,6}")
_HARMLESS = re.compile(
    r"(datetime\.\w+|pathlib(\._local)?\.\w*Path|builtins\.(range|slice|set|frozenset|complex))"
)


class _Inert:
    """Stands in for a value that acimg has no use for, such as a date."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Dtype(_Inert):
    def build(self) -> np.dtype[Any]:
        code, order = self.arguments[0], (self.state or (0, "|"))[1]
        if not _PLAIN_TYPE.fullmatch(code) or order not in "<>|=":
            raise ValueError(code)
        return np.dtype(str(order + code))


class _Array(_Inert):
    def build(self) -> Any:
        shape, dtype, fortran, data = self.state[-4:]
        if dtype.build().hasobject:
            items = [_built(item) for item in data]
            return items if shape else items[0]
        data = data.encode("latin-1") if isinstance(data, str) else data
        return np.frombuffer(data, dtype.build()).reshape(shape, order="F" if fortran else "C")


class _Scalar(_Inert):
    def build(self) -> Any:
        dtype, data = self.arguments
        return np.frombuffer(data, dtype.build())[0].item() if data else ""


_STAND_INS: dict[str, Any] = {
    "numpy.dtype": _Dtype,
    "numpy.ndarray": _Inert,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.multiarray.scalar": _Scalar,
    "collections.OrderedDict": collections.OrderedDict,
    "_codecs.encode": lambda text, _: text.encode("latin-1"),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        full = f"{module.replace('numpy._core', 'numpy.core')}.{name}"
        if full in _STAND_INS or _HARMLESS.fullmatch(full):
            return _STAND_INS.get(full, _Inert)
        raise AcimgError(full)


def _built(value: Any) -> Any:
    if isinstance(value, _Array | _Scalar):
        return value.build()
    if isinstance(value, dict):
        return {key: _built(item) for key, item in value.items()}
    return [_built(item) for item in value] if isinstance(value, list | tuple) else value


def read_npy_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def save_npy(path: Path, array: Any) -> None:
    """Like ``np.save``, but a pickle names NumPy's parts as NumPy 1 does. Both versions then load it."""
    if not array.dtype.hasobject:
        np.save(path, array)
        return
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        # Protocol 3 has no frames, so a name may change its length.
        file.write(pickle.dumps(array, 3).replace(b"cnumpy._core.multiarray\n", b"cnumpy.core.multiarray\n"))


def load_npy(path: Path) -> Any:
    """Return the contents of a .npy file, without running any code from it.

    A plain array comes as it is. An array of objects comes as a list, or as its only object.
    """
    with path.open("rb") as file:
        try:
            if read_npy_header(file)[2].hasobject:
                return _built(_Unpickler(file, encoding="latin-1").load())
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        except AcimgError as error:
            raise AcimgError(
                f"{path} would run code ({error}) if it were loaded, so acimg refuses it. If you trust the "
                "file, save it again with only arrays, numbers and text in it."
            ) from None
        except Exception as error:  # a damaged pickle fails in many ways
            raise_unless_damaged(path, error)
            raise AcimgError(f"{path} is damaged or cut off. Copy it again.") from None
