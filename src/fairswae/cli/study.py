"""`study`: train each method with each seed, then evaluate them all."""

import argparse
from pathlib import Path

from fairswae.cli import evaluate
from fairswae.cli.arguments import add_allow, command_parser, positive
from fairswae.cli.quiet import lasting_imports
from fairswae.config.packaged import STUDIES, packaged_names
from fairswae.training.cluster.signals import requeue_signals, stopping_on_signals

DESCRIPTION = """\
Train each method of a study with each seed, side by side, and end with the evaluation report.
Run it again to carry on: finished runs are skipped, and stopped ones resume.

A study is a YAML file like this. Its settings are flags of `fit`, as are further flags given here.
  config: quickstart
  seeds: [0, 1, 2]
  settings: {trainer.max_steps: 500}
  methods:
    plain: {model.objective: null}
    fair: [{model.kappa2: 0.3}, {model.kappa2: 1}]   # several settings
  grid: {model.kappa1: [2, 8]}
  select: w_images    # report only each method's best row, by this score on validation data
  baseline: plain     # the method that the others are compared with
  evaluate: {features: pixels}
In place of `select`, `plot: [class_accuracy, rl]` draws one score against another, with a curve for each method.
With `extends: paper/cifar10`, a study starts from another, and adds to its methods and settings.

Packaged studies: """


def main(command: str, arguments: list[str]) -> int:
    options, flags = _parser(command).parse_known_args(arguments)
    del options.debug

    with stopping_on_signals(requeue_signals()):  # also during the seconds in which torch loads
        with lasting_imports():
            from fairswae.cli.quiet import quiet_lightning
            from fairswae.studies import run_study
            from fairswae.studies.plan import read_study

        quiet_lightning()
        report, against = run_study(**vars(options), settings=flags), bool(read_study(options.study).baseline)
        return evaluate.show(report, options.output / "report", against_first=against)


def _parser(command: str) -> argparse.ArgumentParser:
    example = "fairswae study mnist --output studies/mnist\nfairswae study kappa2 --config my.yaml --output curve"
    parser = command_parser(command, DESCRIPTION + ", ".join(packaged_names(STUDIES)), example)
    parser.add_argument("study", metavar="STUDY", help="a YAML file or a packaged name")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="for the runs, and for report/")
    parser.add_argument("--config", help="in place of the study's config")
    parser.add_argument("--seeds", type=int, nargs="+", metavar="N", help="in place of the study's seeds")
    parser.add_argument("--jobs", type=positive, metavar="N", help="runs at once (one for each GPU, or each core)")
    parser.add_argument("--budget", type=float, metavar="MINUTES", help="scale each run down to this much training")
    parser.add_argument("--split", choices=["test", "val"], default="test", help="the split to score; tune on val")
    parser.add_argument("--features", help="as in `evaluate`")
    parser.add_argument("--samples", type=positive, metavar="N", help="as in `evaluate`")
    parser.add_argument(
        "--part", type=_part, metavar="I/N", help="train only the Ith of every N runs, and write no report"
    )
    add_allow(parser)
    return parser


def _part(text: str) -> tuple[int, int]:
    first, _, stride = text.partition("/")
    if not (first.isdecimal() and stride.isdecimal()):
        raise argparse.ArgumentTypeError(f"write it like 3/8, not {text!r}")
    return int(first), int(stride)
