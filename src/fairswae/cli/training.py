"""`fit`, `validate`, `test` and `predict`: their help, and the arguments read before LightningCLI starts."""

import argparse
import textwrap
from itertools import pairwise

from fairswae._support.errors import require
from fairswae.cli.arguments import add_allow, command_parser
from fairswae.cli.quiet import lasting_imports
from fairswae.config.packaged import packaged_names, read_config
from fairswae.training.cluster.signals import Interrupted, end_with_parent, requeue_signals, stopping_on_signals

SETTINGS = """
Any key of a config is also a flag, and flags win. The usual ones:
  --model.objective=NAME         ESMFSWB, USMFSWB, SMFSWB, MFSWB, USWB, your.Class, or null
  --model.kappa2=X               the weight of the fair term
  --data.root=DIR                where the images are
  --data.batch_size=N            over all devices together
  --trainer.max_steps=N          the length of the run, or --trainer.max_epochs=N
  --trainer.devices=N            processes, one for each GPU; srun and torchrun set it
  --trainer.default_root_dir=DIR where runs go (checkpoints)
  --name=NAME                    the run's folder there
  --seed_everything=N            (0)
  --print_config                 show every key with its value, and stop
  --model.help                   explain the model's keys; likewise --model.encoder.help, --data.help=MNIST"""
HELP = {
    "fit": (
        "Train a model, score it, and write both to a new run folder.",
        "fairswae fit --config quickstart --model.objective=USWB\n"
        "fairswae fit --ckpt_path checkpoints/quickstart/version_0    # carry on\n"
        "fairswae fit --init_from checkpoints/image_folder/version_0 --data.root=other_images    # fine-tune",
    ),
    "validate": (
        "Print a checkpoint's quick, sliced estimates on the validation split.",
        "fairswae validate --ckpt_path checkpoints/quickstart/version_0",
    ),
    "test": (
        "Write a checkpoint's exact scores to metrics.json in its run folder. Older scores are kept.",
        "fairswae test --ckpt_path checkpoints/quickstart/version_0 --data=MNIST",
    ),
    "predict": (
        "Write the code of every row of a split, in its order. `encode` does the same for any files.",
        "fairswae predict --ckpt_path checkpoints/quickstart/version_0 --output codes.csv",
    ),
}


def main(command: str, arguments: list[str]) -> int:
    options, flags = _parser(command).parse_known_args(arguments)
    configs = [read_config(name) for name in options.config]  # a mistake in one is named before torch loads
    for flag, following in pairwise([*flags, "--"]):
        option, equals, name = flag.partition("=")
        if option.startswith("--") and option.endswith(".help"):
            return _explain(option, name if equals or following.startswith("-") else following, configs, flags)
    require(options.ckpt_path or command == "fit", f"{command} needs --ckpt_path: a checkpoint or a run folder")
    flags += [f"--init_from={options.init_from}"] if getattr(options, "init_from", None) else []
    require(
        configs or options.ckpt_path or any(flag.split("=")[0] in ("--model", "--init_from") for flag in flags),
        f"fit needs --config: a YAML file, or one of {', '.join(packaged_names())}",
    )
    end_with_parent()
    # `run` requeues by itself once it knows its settings. This covers the seconds before.
    with stopping_on_signals(requeue_signals()):
        _run(command, options, flags)
    return 0


def _run(command: str, options: argparse.Namespace, flags: list[str]) -> None:
    with lasting_imports():
        from fairswae.cli import quiet, summary
        from fairswae.training.runs.command import run

    quiet.quiet_lightning()
    passed = {name: getattr(options, name, None) for name in ("ckpt_path", "split", "allow", "output")}
    try:
        outcome = run(command, options.config, flags, **passed)  # type: ignore[arg-type]
    except Interrupted as stop:
        summary.print_stopped(stop)
        raise
    if command == "validate":
        summary.print_estimates(outcome.scores)
    elif command == "predict":
        summary.print_predicted(outcome.scores)
    else:
        summary.print_results(*outcome)


def _explain(option: str, name: str, configs: list[dict], flags: list[str]) -> int:
    from fairswae.config.given import Given
    from fairswae.config.keys import key_help

    key = option.removeprefix("--").removesuffix(".help").replace(".init_args", "")
    print(key_help(key, name or None, Given(configs, flags)))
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
    if command == "fit":
        parser.add_argument(
            "--init_from",
            metavar="RUN",
            help="start a new run from these weights; without --config, also from these settings",
        )
    if command == "predict":
        parser.add_argument("-o", "--output", metavar="FILE", help="a .csv or .npy (predictions.csv in the run folder)")
    add_allow(parser)
    parser.add_argument(
        "--split", choices=["test", "val"], default="test", help="the split for the exact scores; tune on val"
    )
    return parser
