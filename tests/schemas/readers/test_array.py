import io

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.readers.array import read_array

NUMBERS = np.arange(24).reshape(2, 3, 4)


def npy(array, save=np.save):
    save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize("dtype", ["u1", ">i2", "<f2", ">f8", "?"])
@pytest.mark.parametrize("order", "CF")
def test_any_type_and_order_gives_the_same_numbers(saved, dtype, order):
    array = read_array(saved("A.NPY", npy(NUMBERS.astype(dtype, order=order))))
    assert np.array_equal(array, NUMBERS.astype(dtype))
    assert array.dtype.isnative and array.flags.c_contiguous


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([{}, 1], dtype=object)), "pickled Python objects"),
        (npy(NUMBERS, np.savez), "archive"),
        (npy(NUMBERS * 1j), "complex128, not real numbers"),
        (npy(NUMBERS[:0]), "empty"),
        (npy(NUMBERS)[:-1], "truncated"),
        (npy(NUMBERS).replace(b"(2, 3, 4), }      ", b"(2000, 3000, 4), }"), "truncated"),
        (npy(NUMBERS).replace(b"(2, 3, 4), }         ", b"(2000, 3000, 4000), }"), "more than the limit"),
        (npy(NUMBERS).replace(b"}", b"("), "damaged"),
        (b"1,2\n3,4\n", "not a .npy file"),
        (b"", "not a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_but_real_numbers_is_refused(saved, content, message):
    with pytest.raises(InputError, match=f"a.npy: .*{message}"):
        read_array(saved("a.npy", content))
