"""Signals and dying workers, in real processes."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from geneswitch.models import load
from geneswitch.numeric import sweep
from geneswitch.numeric.sweeps.workers import WorkerDied, local_outcomes

# A command that is half way through a file, inside a call that would never return to Python.
STUCK = """
import hashlib, sys
from geneswitch.cli import commands, main
from geneswitch.models.files import whole_file

def stuck(options):
    with whole_file("law.csv") as scratch:
        scratch.write_text("half")
        print("ready", flush=True)
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

commands.solve = stuck
sys.exit(main(["solve"]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_call_into_c_and_leaves_no_file(tmp_path, ending):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", STUCK], cwd=tmp_path, **pipes) as command:
        try:
            assert command.stdout.readline() == "ready\n" and len(list(tmp_path.iterdir())) == 1
            time.sleep(0.2)
            command.send_signal(ending)
            assert command.wait(60) == 130 and "interrupted" in command.stderr.read()
        finally:
            command.kill()
    assert not list(tmp_path.iterdir())


def test_only_the_task_that_kills_its_worker_is_lost():
    # The tasks are texts for eval, which a fresh process has without importing this file.
    tasks = ["1", "2", "__import__('os')._exit(9)", "4", "5", "1/0"]
    results = dict(local_outcomes(2, eval, tasks))
    assert [results[task] for task in "1245"] == [1, 2, 4, 5]
    assert isinstance(results[tasks[2]], WorkerDied) and isinstance(results["1/0"], ZeroDivisionError)


def test_a_cluster_that_goes_away_leaves_a_file_that_resumes(tmp_path):
    class Vanishing(ThreadPoolExecutor):
        def submit(self, work, point):
            if point != (1,):
                raise OSError("the scheduler is gone")
            return super().submit(work, point)

    out, vary = tmp_path / "sweep.csv", {"u": [1, 2]}
    with Vanishing(1) as failing, ThreadPoolExecutor(1) as sound:
        first, second = (sweep(load("telegraph"), vary, out, executor) for executor in (failing, sound))
    assert [bool(row["reason"]) for row in first + second] == [False, True, False, False]
