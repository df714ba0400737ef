SLOWEST = ("test_survival.py", "test_film.py", "test_grids.py", "test_steps.py")


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the workers end together."""
    items.sort(key=lambda item: item.path.name not in SLOWEST)
