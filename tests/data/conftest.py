import pytest

import bayesmap as bm


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def write_and_read(content, name="a.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return bm.read(folder / name, **options)

    return write_and_read
