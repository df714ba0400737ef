"""A frame's memory serves again, but only once nothing looks at it."""

import numpy as np

from restore.buffers import copied_frame, empty_frame

SHAPE = 1024, 1024, 3


def test_memory_is_not_lent_while_a_view_of_it_lives():
    frame = empty_frame(SHAPE, np.uint16)
    frame[...], address = 7, frame.ctypes.data
    view = frame[5:, :, 1].view(np.int16)[::2]
    del frame
    other = empty_frame(SHAPE, np.uint16)
    other[...] = 9
    assert (view == 7).all()
    del view
    assert empty_frame(SHAPE, np.uint16).ctypes.data == address


def test_a_copy_has_its_own_shape_and_type_whatever_was_let_go():
    for shape, dtype in (SHAPE, np.uint16), ((2048, 1024, 1), np.float32), ((3, 4, 1), np.uint8):
        given = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
        copy = copied_frame(given)
        assert copy.dtype == dtype and np.array_equal(copy, given)
        assert copy.flags.writeable and not np.shares_memory(copy, given)
