import os
import shutil
import tempfile
from fnmatch import fnmatch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import pytest  # noqa: E402
from commands import TWO_HOSTS, execute, missing_parts  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--full-stack", action="store_true", help="fail, not skip, without a part of the stack"
    )
    parser.addoption("--gdsfactory", action="store_true", help="run the tests that need it too")
    parser.addoption("--full", action="store_true", help="run the long solves too")
    parser.addoption(
        "--quick", action="store_true", help="run only the tests that are marked quick"
    )


def pytest_ignore_collect(collection_path, config):
    return (
        collection_path.name == "test_components.py"
        and not config.getoption("--gdsfactory")
        or None
    )


def is_long(item):
    if not (mark := item.get_closest_marker("long")):
        return False
    case, kept = getattr(getattr(item, "callspec", None), "id", ""), mark.kwargs.get("but", ())
    return case not in ([kept] if isinstance(kept, str) else kept) and any(
        fnmatch(case, pattern) for pattern in mark.args or "*"
    )


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        if config.getoption("--quick"):
            return item.get_closest_marker("quick") and not is_long(item)
        return config.getoption("--full") or not is_long(item)

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        if missing := set(marker.args) & missing_parts():
            stop = pytest.fail if item.config.getoption("--full-stack") else pytest.skip
            stop(f"not installed: {', '.join(missing)}")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def hosts():
    """The folder that names two running hosts."""
    folder = tempfile.mkdtemp()  # munged refuses pytest's private folders
    try:
        execute([TWO_HOSTS, "start", folder])
        yield folder
    finally:
        execute([TWO_HOSTS, "stop", folder])
        shutil.rmtree(folder, ignore_errors=True)
