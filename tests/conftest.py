import pytest

SLOWEST = ("test_survival.py", "test_film.py", "test_grids.py", "test_steps.py")


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the workers end together."""
    items.sort(key=lambda item: item.path.name not in SLOWEST)


@pytest.fixture(scope="session")
def browser():
    from pages import started_browser

    yield from started_browser()


@pytest.fixture(scope="session")
def reviewed(tmp_path_factory):
    """A folder with a finished reel, `out.reel`, and its output. Tests change only copies."""
    from pages import finished_film

    return finished_film(tmp_path_factory.mktemp("reviewed"))
