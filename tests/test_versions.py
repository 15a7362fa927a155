"""Notices from dependencies."""

import numba
import numpy as np
import pytest

from bayesmap.versions import without_notices


@pytest.mark.filterwarnings("error")
def test_numbas_advice_on_pytensors_code_stays_hidden_after_the_first_compilation():
    """PyTensor's own filter is set on import, and is lost with the block of filters in which that happens."""
    strided = np.ones((4, 4))[::2, ::2]
    with without_notices():
        assert numba.njit(lambda matrix: np.dot(matrix, matrix))(strided).sum() == 8
