"""`evaluate`: score checkpoints in image space, and compare them in a report."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae.cli.arguments import add_allow, command_parser, positive
from fairswae.cli.inference import add_accelerator
from fairswae.config.data_specs import data_spec
from fairswae.errors import InputError, require

if TYPE_CHECKING:
    from fairswae.reports import Report

DESCRIPTION = """\
Compare checkpoints: which treats the classes more equally, at what cost, and is the difference real?
Writes report.html, metrics.json, three CSV files and table.tex. Runs that differ only in seed are grouped.

To score on moved data, replace any of its settings, as in --data.root=DIR."""
EXAMPLE = """\
fairswae evaluate checkpoints/quickstart --output report --features pixels
fairswae evaluate RUN_A RUN_B --output report --features facebook/dinov2-small --data.root=/mnt/data"""


def main(command: str, arguments: list[str]) -> int:
    arguments, settings = _data_settings(arguments)
    options = vars(_parser(command).parse_intermixed_args(arguments))
    options.pop("debug")
    options["data"] = data_spec(options["data"], settings)

    from fairswae.cli.quiet import quiet_lightning
    from fairswae.evaluation import evaluate

    quiet_lightning()
    return show(evaluate(**options), Path(options["output"]))


def show(report: "Report", folder: Path) -> int:
    """Print a report and its failures, and return the exit status."""
    from fairswae.reports.terminal import print_report

    print_report(report)
    if report.results:
        print(f"\nReport  {folder / 'report.html'}", flush=True)
    for source, error in report.failures.items():
        print(f"error: {error}" if source in str(error) else f"error: {source}: {error}", file=sys.stderr)
    for error in report.failures.values():
        if not isinstance(error, InputError):
            raise error  # unforeseen, so --debug should show where it came from
    return 1 if report.failures else 0


def _parser(command: str) -> argparse.ArgumentParser:
    parser = command_parser(command, DESCRIPTION, EXAMPLE, "fairswae evaluate CKPT_OR_RUN... --output DIR [options]")
    add = parser.add_argument
    add("checkpoints", nargs="+", metavar="CKPT_OR_RUN", help="a checkpoint, URL, run folder or folder of runs")
    add("-o", "--output", required=True, metavar="DIR", help="the folder for the report")
    add(
        "--features",
        default="inception",
        help="inception (FID, the default), pixels (exact W₂²), a Hugging Face model, or my_file.MyNetwork",
    )
    add("--inception-weights", metavar="FILE", help="a local copy of torch-fidelity's Inception weights")
    add("--samples", type=positive, metavar="N", help="generated images, and the most real ones (up to 10,000)")
    add("--prior-samples", type=positive, metavar="N", help="for the latent scores (each run's own number)")
    add("--split", choices=["test", "val"], default="test", help="the real images; tune on val")
    add("--seed", type=int, default=0, metavar="N", help="of the generated images and the bootstrap (0)")
    add("--data", metavar="CONFIG", help="score on this config's data, or on a DataModule such as MNIST")
    add("--devices", type=positive, default=1, metavar="N", help="processes that share the feature extraction")
    add_accelerator(parser)
    add_allow(parser)
    return parser


def _data_settings(arguments: list[str]) -> tuple[list[str], dict[str, str]]:
    """Take `--data.KEY=VALUE` and `--data.KEY VALUE` out of the arguments."""
    rest, settings, remaining = [], {}, iter(arguments)
    for argument in remaining:
        if not argument.startswith("--data."):
            rest.append(argument)
            continue
        option, equals, value = argument.partition("=")
        value = value if equals else next(remaining, "--")
        require(equals or not value.startswith("--"), f"{option} needs a value")
        settings[option.removeprefix("--data.").removeprefix("init_args.")] = value
    return rest, settings
