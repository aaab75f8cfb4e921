import runpy
from pathlib import Path

from helpers import ROOT, TINY, scores


def test_the_demo_ends_with_three_lines_from_the_plain_model_to_the_fair_one(cli, capsys, monkeypatch):
    def in_this_process(jobs, shares):
        return ((job, cli(*job.arguments).status) for job in jobs)

    monkeypatch.setattr("fairswae.studies.running.run_jobs", in_this_process)
    main = runpy.run_path(str(ROOT / "scripts/demo.py"))["main"]
    assert main([*TINY[1:], "--trainer.max_steps=60"]) == 0
    *report, codes, copies, samples = capsys.readouterr().out.splitlines()
    assert any(str(Path("studies/demo/report/report.html")) in line for line in report)
    runs = {run["objective"]: run for run in scores("studies/demo/report")}
    for line, key, digits in [(codes, "f_latent", 3), (copies, "rl", 3), (samples, "f_images", 2)]:
        assert f"{runs[None][key]:.{digits}f} → {runs['ESMFSWB'][key]:.{digits}f}" in line
