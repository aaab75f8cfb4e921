"""`fit`, `validate` and `test`: their help, and the arguments read before LightningCLI starts."""

import argparse
import textwrap

from fairswae.cli.arguments import add_allow, command_parser
from fairswae.config.packaged import packaged_names, read_config
from fairswae.errors import require

SETTINGS = """
Any key of a config is also a flag, and flags win. The usual ones:
  --model.objective=NAME         ESMFSWB, USMFSWB, SMFSWB, MFSWB, USWB, your.Class, or null
  --model.kappa2=X               the weight of the fair term
  --data.root=DIR                where the images are
  --data.batch_size=N            over all devices together
  --trainer.max_steps=N          the length of the run
  --trainer.devices=N            processes, one for each GPU
  --trainer.default_root_dir=DIR where runs go (checkpoints)
  --name=NAME                    the run's folder there
  --seed_everything=N            (0)
  --print_config                 show every key with its value, and stop
  --model.help=CLASS             explain the keys of FairSWAE, and likewise --data.help=MNIST"""
HELP = {
    "fit": (
        "Train a model, score it, and write both to a new run folder.",
        "fairswae fit --config quickstart --model.objective=USWB\n"
        "fairswae fit --ckpt_path checkpoints/quickstart/version_0    # carry on",
    ),
    "validate": (
        "Print a checkpoint's quick, sliced estimates on the validation split.",
        "fairswae validate --ckpt_path checkpoints/quickstart/version_0",
    ),
    "test": (
        "Write a checkpoint's exact scores to metrics.json in its run folder. Older scores are kept.",
        "fairswae test --ckpt_path checkpoints/quickstart/version_0 --data=MNIST",
    ),
}


def main(command: str, arguments: list[str]) -> int:
    options, flags = _parser(command).parse_known_args(arguments)
    for name in options.config:
        read_config(name)  # a mistake in it is named before torch loads
    if not any(flag.split("=")[0].endswith(".help") for flag in flags):
        require(
            options.ckpt_path or command == "fit",
            f"{command} needs --ckpt_path: a checkpoint or a run folder",
        )
        require(
            options.config or options.ckpt_path or any(flag.split("=")[0] == "--model" for flag in flags),
            f"fit needs --config: a YAML file, or one of {', '.join(packaged_names())}",
        )

    from fairswae.cli import quiet, summary
    from fairswae.training.from_config import run
    from fairswae.training.saving import Interrupted

    quiet.quiet_lightning()
    try:
        outcome = run(
            command, options.config, flags, ckpt_path=options.ckpt_path, split=options.split, allow=options.allow
        )
    except Interrupted as stop:
        summary.print_stopped(stop.step, stop.checkpoint)
        raise
    summary.print_estimates(outcome.scores) if command == "validate" else summary.print_results(*outcome)
    return 0


def _parser(command: str) -> argparse.ArgumentParser:
    description, example = HELP[command]
    packaged = textwrap.fill("Packaged configs: " + ", ".join(packaged_names()), 95, subsequent_indent="  ")
    usage = f"fairswae {command} [--config CONFIG] [--ckpt_path CKPT] [--KEY=VALUE ...]"
    parser = command_parser(command, f"{description}\n\n{packaged}\n{SETTINGS}", example, usage)
    parser.add_argument(
        "-c", "--config", action="append", default=[], help="a YAML file or a packaged name; later ones win"
    )
    parser.add_argument(
        "--ckpt_path", metavar="CKPT", help="a checkpoint, run folder or URL; its settings are the defaults"
    )
    add_allow(parser)
    parser.add_argument(
        "--split", choices=["test", "val"], default="test", help="the split for the exact scores; tune on val"
    )
    return parser
