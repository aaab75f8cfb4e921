"""What `fit`, `validate`, `test` and `predict` print at their end."""

import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.utilities import rank_zero_only

from fairswae.data.group_sizes import MAX_NAMED
from fairswae.reports.scores import OF_RUNS, within_noise
from fairswae.training.cluster.signals import Interrupted


@rank_zero_only
def print_results(scores: dict[str, Any], folder: Path | None) -> None:
    """The final scores, where the run's files are, and how to watch it."""
    noun = next((noun for noun in ("images", "rows") if noun in scores), None)
    where = f" on {scores[noun]:,} {scores.get('split', 'test')} {noun}" if noun else ""
    if scores.get("exact") is False:
        where = ", from nearly optimal transport plans, so never too low"
    if scores.get("finished") is False:
        where = f" of an unfinished run, at step {scores['step']:,},{where.lstrip(',')}".rstrip(",")
    print(f"\nScores{where}" + (", with the label given to the decoder" if scores.get("conditional") else ""))
    perfect, mute = scores.get("latent_reference") or {}, scores.get("latent_within_noise")
    for name in dict.fromkeys([*["class_accuracy", "class_chance"] * bool(mute), *OF_RUNS]):
        if scores.get(name) is not None:
            beside = f" (a perfect encoder: {perfect[name]:.3g})" if name in perfect else ""
            print(f"  {name:<16}{scores[name]:<11.4g}{OF_RUNS[name].meaning}{beside}")
    rare = list(zip(scores.get("left_out_classes", ()), scores.get("left_out_errors", ()), strict=False))
    for name, error in sorted(rare, key=lambda pair: -pair[1])[:MAX_NAMED]:
        print(f"  Class {name!r} is too rare for F and W. Its reconstruction error is {error:.4g}.")
    if scores.get("codes_are_maps"):
        print("  The latent codes are maps. Their scores are of one place in each, chosen at random.")
    if mute:
        print(f"  {within_noise(mute)}")
    for name, distance in zip(scores.get("marginals", ()), scores.get("distances", ()), strict=False):
        print(f"  {'distance':<16}{distance:<11.4g}W₂² to {name!r}")
    if folder is not None:
        pictures = ", ".join(sorted(path.name for path in folder.glob("*.png")))
        print(f"\nRun folder   {folder}\nPictures     {pictures}")
        print(f"TensorBoard  {shlex.join([_tool('tensorboard'), '--logdir', str(folder.parent)])}")


@rank_zero_only
def print_estimates(results: Mapping[str, Any]) -> None:
    """The scores of `validate`."""
    print("Validation estimates (`test --split val` gives exact scores)" if "val/rl" in results else "Validation")
    for name, value in results.items():
        print(f"  {name:<16}{value:.4g}")


@rank_zero_only
def print_predicted(result: Mapping[str, Any]) -> None:
    """Where `predict` wrote."""
    print(f"Wrote {result['rows']:,} codes to {result['file']}")


@rank_zero_only
def print_stopped(stop: Interrupted) -> None:
    """What a signal left behind, and how to carry on."""
    text = f"Stopped and saved at step {stop.step}." if stop.checkpoint else "Stopped before the work was done."
    if stop.requeued:
        text += " The job is back in the queue, and will carry on by itself."
    elif stop.checkpoint:
        text += f" Carry on with:\n  {shlex.join([_tool('fairswae'), 'fit', '--ckpt_path', str(stop.checkpoint)])}"
    print(f"\n{text}", file=sys.stderr)


def _tool(name: str) -> str:
    """A command as it can be typed, also where this environment is not activated."""
    beside = Path(sys.executable).with_name(name)
    if shutil.which(name) == str(beside) or not beside.exists():
        return name
    return str(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside)
