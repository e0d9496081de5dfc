"""Whatever is done to an input, it is read or refused: no traceback, and no numerical warning."""

import pytest

from tests.support.mangling import READERS, is_read, write_samples


@pytest.mark.parametrize("reader", READERS)
def test_damaged_input_is_read_or_refused(reader, tmp_path):
    write_samples(tmp_path)
    assert {is_read(reader, tmp_path, seed) for seed in range(400)} == {True, False}
