"""The shipped sbatch scripts, run as they are."""

from pathlib import Path

from helpers import ROOT, TINY, scores, weights
from torch.testing import assert_close

# Has the scheduler disturb the job in the middle of its first two starts, and waits until the signal has come.
TROUBLE = """
import os, signal, subprocess, time
from lightning.pytorch import Callback

class Scheduler(Callback):
    def on_train_batch_start(self, trainer, *_):
        job, restarts = os.environ.get("SLURM_JOB_ID"), int(os.environ.get("SLURM_RESTART_COUNT", 0))
        commands = {(0, 3): ["scancel", "--signal=USR1"], (1, 7): ["scontrol", "requeue"]}
        if job and (command := commands.get((restarts, trainer.global_step))):
            trainer.strategy.barrier()
            reader, writer = os.pipe2(os.O_NONBLOCK)
            signal.set_wakeup_fd(writer)
            if trainer.is_global_zero:
                subprocess.run([*command, job])
            os.set_blocking(reader, True)
            os.read(reader, 1)
"""
FLAGS = [*TINY, "--trainer.max_steps=12", "--trainer.precision=64", "--trainer.callbacks+=trouble.Scheduler"]


def test_a_job_of_two_tasks_that_is_requeued_and_preempted_ends_as_an_untouched_run(sbatch, cli):
    Path("trouble.py").write_text(TROUBLE)
    cli("fit", *FLAGS, "--name=untouched")
    printed = sbatch("--ntasks-per-node=2", ROOT / "slurm/fit.sbatch", *FLAGS)
    (run,) = Path("checkpoints/quickstart").iterdir()
    assert printed.count("2 processes on the CPU") == printed.count("started by srun") == 3
    assert all(f"carrying on from step {step}" in printed for step in (4, 8))
    assert (scores(run)["step"], scores(run)["finished"]) == (12, True)
    assert_close(weights(run / "last.ckpt"), weights("checkpoints/untouched/version_0/last.ckpt"), rtol=0, atol=1e-9)
    assert not list(Path().rglob("hpc_*"))


def test_a_study_runs_as_an_array_that_survives_a_requeue_and_one_last_call_reports(sbatch):
    Path("trouble.py").write_text(TROUBLE.replace(', (1, 7): ["scontrol", "requeue"]', ""))
    methods = "{plain: {model.objective: null}, fair: {trainer.callbacks+: trouble.Scheduler}}"
    Path("study.yaml").write_text(
        f"config: quickstart\nmethods: {methods}\nevaluate: {{features: pixels, samples: 20}}"
    )
    arguments = [ROOT / "slurm/study.sbatch", "study.yaml", "--output=out", "--allow=trouble", *FLAGS[1:-1]]
    sbatch("--array=0-1", *arguments)
    assert [path.parent.name for path in sorted(Path("out").glob("seed_0/*/version_*"))] == ["fair", "plain"]
    assert "carrying on from step 4" in Path("out/seed_0/fair/log.txt").read_text()
    assert not Path("out/report").exists()
    assert "2 runs, of which 0 are still to do" in sbatch(*arguments)
    assert [(row["step"], row["finished"]) for row in scores("out/report")] == [(12, True)] * 2
