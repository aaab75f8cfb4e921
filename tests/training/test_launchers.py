"""What a run takes from srun and torchrun, and how it finds its way back after a restart."""

import os
import signal
from pathlib import Path

import pytest
import torch
from helpers import TINY, free_port, python, scores, weights
from torch.testing import assert_close

from fairswae import FairSWAE, InputError
from fairswae.training.cluster.launchers import Launcher, find_launcher

FIRST, SECOND, THIRD = (Path(f"checkpoints/quickstart/version_{n}") for n in range(3))
TASK = {"SLURM_JOB_ID": "7", "SLURM_PROCID": "0", "SLURM_NTASKS": "8", "SLURM_NNODES": "2", "SLURM_STEP_ID": "0"}
WORKER = {"TORCHELASTIC_RUN_ID": "none", "WORLD_SIZE": "6", "LOCAL_WORLD_SIZE": "2"}
SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_PROCID": "0", "SLURM_NTASKS": "2", "ENVIRONMENT": "BATCH"}
STOP = """
import os, signal
from lightning.pytorch import Callback

class At(Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 2 and not os.path.exists("stopped") and trainer.global_rank == trainer.world_size - 1:
            open("stopped", "w").close()
            os.kill(os.getpid(), signal.SIGKILL if trainer.world_size > 1 else signal.SIGTERM)
"""
STOPPING = [*TINY, "--trainer.precision=64", "--trainer.callbacks+=stop.At"]


@pytest.fixture
def started_with(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # a run sets variables too
    Path("stop.py").write_text(STOP)
    return os.environ.update


@pytest.mark.parametrize(
    ("variables", "launcher"),
    [
        (TASK, Launcher("srun", 4, 2)),
        (TASK | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_NUM_NODES": "1"}, Launcher("srun", 2, 1)),
        (WORKER, Launcher("torchrun", 2, 3)),
        (TASK | WORKER, Launcher("torchrun", 2, 3)),
        (SCRIPT, None),
        (TASK | {"SLURM_PTY_PORT": "1"}, None),
    ],
)
def test_devices_and_nodes_come_from_the_launcher(started_with, variables, launcher):
    started_with(variables)
    assert find_launcher() == launcher


def test_tasks_that_are_spread_unevenly_are_refused(started_with):
    started_with(TASK | {"SLURM_NTASKS": "3"})
    with pytest.raises(InputError, match="--ntasks-per-node"):
        find_launcher()


@pytest.mark.parametrize(
    ("variables", "flag", "message"),
    [
        (TASK, "--trainer.devices=1", "srun started 4 on each node"),
        (WORKER, "--trainer.num_nodes=1", "torchrun runs on 3"),
        ({}, "--trainer.strategy=fsdp", "Use ddp"),
    ],
)
def test_a_setting_that_contradicts_the_launcher_or_shards_is_refused(started_with, cli, variables, flag, message):
    started_with(variables)
    cli("fit", *TINY, flag, fails=message)
    assert not FIRST.exists()


def test_a_script_without_srun_says_that_it_leaves_tasks_idle(started_with, cli):
    started_with(SCRIPT)
    assert "1 of the job's 2 tasks" in " ".join(cli("fit", *TINY).out.split())


def test_only_a_restart_of_the_same_job_and_command_takes_up_a_folder(started_with, cli):
    started_with(SCRIPT)
    assert cli("fit", *STOPPING, fails="saved at step 3").status == 128 + signal.SIGTERM
    assert not (FIRST / "metrics.json").exists()
    Path("checkpoints/hpc_ckpt_1.ckpt").write_bytes((FIRST / "last.ckpt").read_bytes())
    started_with({"SLURM_RESTART_COUNT": "1"})
    assert "carrying on" not in cli("fit", *STOPPING, "--model.kappa2=0.3").out
    started_with({"SLURM_JOB_ID": "8"})
    assert "carrying on" not in cli("fit", *STOPPING).out
    started_with({"SLURM_JOB_ID": "7"})
    assert "carrying on from step 3" in cli("fit", *STOPPING).out
    assert sorted(FIRST.parent.iterdir()) == [FIRST, SECOND, THIRD]
    assert_close(weights(FIRST / "last.ckpt"), weights(THIRD / "last.ckpt"), rtol=0, atol=0)


def test_scores_and_reports_say_that_a_run_is_unfinished(started_with, cli):
    cli("fit", *STOPPING, fails="saved at step 3")
    assert "unfinished run, at step 3" in cli("test", "--ckpt_path", FIRST, "--allow=stop").err
    assert (scores(FIRST)["step"], scores(FIRST)["finished"]) == (3, False)
    cli("evaluate", FIRST, "--output=report", "--features=pixels", "--samples=20", "--allow=stop")
    for name in ("report.html", "table.tex", "scores.csv"):
        assert "unfinished, step 3" in Path("report", name).read_text(encoding="utf-8")


def test_sigterm_during_the_final_scoring_is_no_success_and_loses_nothing(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(FairSWAE, "test_step", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
        assert cli("fit", *TINY, fails="--ckpt_path").status == 128 + signal.SIGTERM
    cli("fit", "--ckpt_path", FIRST)
    assert (scores(FIRST)["step"], scores(FIRST)["finished"]) == (4, True)


def test_a_torchrun_that_restarts_its_workers_ends_as_an_untouched_run(cli, warm):
    Path("stop.py").write_text(STOP)
    Path("often.yaml").write_text(
        "trainer:\n  callbacks:\n  - {class_path: fairswae.training.RunCheckpoints, init_args: {every_seconds: 0}}"
    )
    launch = ["--nproc_per_node=2", "--max-restarts=1", "--master_addr=127.0.0.1", f"--master_port={free_port()}"]
    result = python("-m", "torch.distributed.run", *launch, "-m", "fairswae", "fit", "--config=often.yaml", *STOPPING)
    assert result.returncode == 0, result.stderr
    assert "started by torchrun" in result.stdout
    assert "carrying on from step" in result.stdout
    cli("fit", *STOPPING)
    assert sorted(FIRST.parent.iterdir()) == [FIRST, SECOND]
    assert_close(weights(FIRST / "last.ckpt"), weights(SECOND / "last.ckpt"), rtol=0, atol=1e-9)
    assert torch.load(FIRST / "last.ckpt", weights_only=True)["global_step"] == 4
