import csv
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import run

from geneswitch.models import InputError, load
from geneswitch.numeric import sweep
from geneswitch.numeric.base.progress import listening

GENE = load("telegraph")


def rows_of(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_a_grid_on_local_processes_with_a_failing_point(capsys, tmp_path):
    out, plot = tmp_path / "grid.csv", tmp_path / "grid.png"
    code, _, err = run(
        capsys, "sweep", "telegraph", "--vary", "u=0.01:1:3:log", "--vary", "d=0,1", "--out", out, "--plot", plot
    )
    assert code == 0 and "3 rows" in err and plot.stat().st_size > 5000
    for row in rows_of(out):
        u = float(row["u"])
        if row["d"] == "0":
            assert "no stationary state" in row["reason"] and row["mean[X]"] == ""
        else:
            assert float(row["probability[S0]"]) == pytest.approx(u / (u + 0.1), rel=1e-12)
            assert float(row["relaxation_rate"]) == pytest.approx(min(u + 0.1, 1), rel=1e-8)


def test_an_interrupted_sweep_keeps_its_rows_and_resumes(tmp_path):
    out, vary = tmp_path / "sweep.csv", {"u": ["0.1", "0.2", "0.3", "1/3", "0.5"]}

    def interrupt(task, done, total):
        if (task, done) == ("sweeping", 2):
            raise KeyboardInterrupt

    with Counting(1) as first, listening(interrupt), pytest.raises(KeyboardInterrupt):
        sweep(GENE, vary, out, first)
    kept = rows_of(out)
    out.write_text(out.read_text() + "0.3,0.7")
    with Counting(1) as second:
        rows = sweep(GENE, vary, out, second)
    assert (len(kept), second.submitted) == (2, 3)
    assert rows == rows_of(out) and rows[:2] == kept


def test_another_sweeps_file_is_left_alone(tmp_path):
    out = tmp_path / "sweep.csv"
    with Counting(1) as pool:
        sweep(GENE, {"u": [1]}, out, pool)
        for model, text in ((GENE.with_rates(g=1), out.read_text()), (GENE, "my notes\n")):
            out.write_text(text)
            with pytest.raises(InputError, match="something other"):
                sweep(model, {"u": [1]}, out, pool)
            assert out.read_text() == text


def test_a_dask_cluster_on_loopback(capsys, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **options
    ) as cluster:
        code, _, err = run(
            capsys,
            "sweep",
            "telegraph",
            "--vary",
            "u=0.1,0.3",
            "--out",
            tmp_path / "dask.csv",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert code == 0, err
    assert [float(row["probability[S0]"]) for row in rows_of(tmp_path / "dask.csv")] == pytest.approx([0.5, 0.75])
