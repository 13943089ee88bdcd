import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sweep.store._chunks import cut


@given(
    shape=st.lists(st.integers(1, 6), max_size=3).map(tuple),
    first=st.integers(0, 20),
    count=st.integers(1, 30),
    cells_each=st.integers(1, 60),
    rows_each=st.integers(1, 40),
)
def test_chunks_cover_each_run_once_and_index_their_own_cells(shape, first, count, cells_each, rows_each):
    numbers = np.arange(math.prod(shape)).reshape(shape)
    visits = np.zeros((*shape, first + count), int)
    for chunk in cut(shape, range(first, first + count), cells_each, rows_each):
        index = chunk.index(shape)
        visits[index] += 1
        assert numbers[index[:-1]].ravel().tolist() == list(chunk.cells)
        assert len(chunk.cells) <= cells_each
        assert chunk.rows[0] // rows_each == chunk.rows[-1] // rows_each
    assert (visits[..., first:] == 1).all()
    assert not visits[..., :first].any()
