import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from atomdec.core.forking import call_forked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_calls_that_cannot_be_pickled_run_in_other_processes_and_come_back_in_order():
    numbers, places = zip(
        *call_forked([lambda n=n: (n, os.getpid()) for n in range(5)], 2), strict=True
    )
    assert numbers == (0, 1, 2, 3, 4)
    assert os.getpid() not in places


def test_another_thread_does_not_fork():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(call_forked, [os.getpid] * 2, 2).result() == [os.getpid()] * 2


def test_the_calls_run_here_if_a_process_dies():
    own = os.getpid()
    assert call_forked([lambda: os.getpid() == own or os._exit(1)] * 2, 2) == [True, True]


def test_a_calls_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        call_forked([lambda: 1, lambda: 1 / 0], 2)


def test_the_processes_end_when_their_parent_is_killed():
    code = """
import os, time
from atomdec.core.forking import call_forked
call_forked([lambda: (os.write(1, b"%d\\n" % os.getpid()), time.sleep(30))] * 2, 2)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        assert len({parent.stdout.readline() for _ in range(2)}) == 2
        parent.kill()
        # The pipe closes only when the last process that holds it has ended.
        assert parent.communicate(timeout=10)[0] == b""
