import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import pytest  # noqa: E402
from commands import missing_parts  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--full-stack", action="store_true", help="fail, not skip, without SLEPc, mpio or SLURM"
    )


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        if missing := set(marker.args) & missing_parts():
            stop = pytest.fail if item.config.getoption("--full-stack") else pytest.skip
            stop(f"not installed: {', '.join(missing)}")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
