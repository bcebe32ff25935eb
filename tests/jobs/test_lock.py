"""The result's lock on file systems whose `flock` differs from a local disk's."""

import fcntl
import os
from pathlib import Path

import pytest

from wgrse_hpc import WgrseError
from wgrse_hpc.results import heartbeat, lock
from wgrse_hpc.results.hdf5 import can_leave_unlocked

pytestmark = pytest.mark.quick
MARKER = Path(".out.h5.lock")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(lock, "_SILENCE_S", 3 * heartbeat.SECONDS)
    monkeypatch.setattr(lock, "_PATIENCE_S", 0.1)


def held_with(claim):
    MARKER.write_bytes(claim)
    file = MARKER.open("rb")
    fcntl.flock(file, fcntl.LOCK_EX)
    return file


def test_flock_that_a_crashed_node_left_behind_is_broken():
    """As on NFSv3, where it outlives the node."""
    with held_with(b"other\nboot\ntoken\n"), lock.locked(Path("out.h5")) as own:
        assert MARKER.read_bytes().startswith(own.token)
    assert not MARKER.exists()


def test_flock_of_a_job_on_this_node_holds_and_the_message_names_the_file():
    refused = pytest.raises(WgrseError, match=f"delete {MARKER.absolute()}")
    with held_with(lock._node() + b"token\n"), refused, lock.locked(Path("out.h5")):
        pass


def test_heartbeat_alone_keeps_the_lock_where_flock_shuts_other_descriptors_out(monkeypatch):
    """As on SMB. Here any read fails while a descriptor holds the `flock`."""
    contents = lock._contents

    def mandatory(marker):
        descriptor = os.open(marker, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return contents(marker)
        except BlockingIOError:
            return None
        finally:
            os.close(descriptor)

    monkeypatch.setattr(lock, "_contents", mandatory)
    with lock.locked(Path("out.h5")) as own:
        assert mandatory(MARKER).startswith(own.token)
        with pytest.raises(WgrseError, match="another job"), lock.locked(Path("out.h5")):
            pass
    assert not MARKER.exists()


def test_hdf5_s_own_lock_is_turned_off_only_where_h5py_can():
    versions = (1, 10, 6), (1, 10, 7), (1, 12, 0), (1, 12, 1), (1, 14, 0)
    assert [*map(can_leave_unlocked, versions)] == [False, True, False, True, True]
