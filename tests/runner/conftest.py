import pytest
from clips import restore, save


@pytest.fixture(scope="module")
def done(request, tmp_path_factory):
    """A folder with the module's DIRTY frames as `in`, restored to `out`."""
    folder = tmp_path_factory.mktemp("done")
    restore("run", save(folder / "in", request.module.DIRTY), "-o", folder / "out")
    return folder
