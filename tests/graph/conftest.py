import itertools

import pytest

ID_TYPES = {
    "letters": ["a", "b", "c", "d"],
    "digits": ["10", "2", "1", "06037"],
    "integers": [3, 1, 2, 0],
    "floats": [3.0, 1.0, 2.0, 6037.0],
    "awkward": ["NA", "Ñuble", "=1+1", "<script>"],
}


@pytest.fixture(params=ID_TYPES.values(), ids=ID_TYPES)
def ids(request):
    """Four ids of one type."""
    return request.param


@pytest.fixture(params=[(0, 1, 2, 3), (3, 2, 0, 1), (2, 0, 3, 1)], ids=lambda order: "".join(map(str, order)))
def order(request):
    """An order for four areas."""
    return list(request.param)


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and gives the file's path."""
    numbers = itertools.count()

    def save(content, suffix):
        path = tmp_path / f"graph{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
