"""`evaluate`: score generators by class, and compare them in a report."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from fairswae._support.errors import InputError, require
from fairswae.cli.arguments import add_allow, command_parser, positive
from fairswae.cli.inference import add_accelerator
from fairswae.cli.quiet import lasting_imports
from fairswae.config.packaged import data_spec

if TYPE_CHECKING:
    from fairswae.reports import Report

DESCRIPTION = """\
Audit generators by class: which class is served worst, by how much, and is that beyond noise?
Folders and archives of generated images, .npy or .npz batches and checkpoints mix in one report.
Writes report.html, metrics.json, three CSV files, table.tex and figures/. Seeds of one method are grouped.
For a model of a table, it tests instead whether the group can be read from the codes.

--data.KEY=VALUE says how to read --real, as in --data.group_column=sex or --data.image_size=64.
Without --real it replaces a setting of each checkpoint's own data, as in --data.root=DIR after a move."""
EXAMPLE = """\
fairswae evaluate generated/ --real photos/ --output report
fairswae evaluate checkpoints/quickstart --output report --features pixels
fairswae evaluate RUN_A RUN_B --output report --features facebook/dinov2-small@98 --samples 1500"""


def main(command: str, arguments: list[str]) -> int:
    arguments, settings = _data_settings(arguments)
    options = vars(_parser(command).parse_intermixed_args(arguments))
    options.pop("debug")
    full = options.pop("full")
    options["data"] = data_spec(options["data"], settings)

    with lasting_imports():
        from fairswae.cli.quiet import quiet_lightning
        from fairswae.evaluation import evaluate

    quiet_lightning()
    return show(evaluate(**options), Path(options["output"]), full)


def show(report: "Report", folder: Path, full: bool = False, against_first: bool = False) -> int:
    """Print a report and its failures, and return the exit status."""
    from fairswae.reports.terminal import print_report
    from fairswae.tabular.audit.report import audits_of

    for audit in [] if report.sections else audits_of(report.results):
        print(f"\n{audit}")
    print_report(report, full, against_first)
    if report.results:
        print(f"\nReport  {folder / 'report.html'}", flush=True)
    for source, error in report.failures.items():
        print(f"error: {error}" if source in str(error) else f"error: {source}: {error}", file=sys.stderr)
    for error in report.failures.values():
        if not isinstance(error, InputError):
            raise error  # unforeseen, so --debug should show where it came from
    return 1 if report.failures else 0


def _parser(command: str) -> argparse.ArgumentParser:
    usage = "fairswae evaluate FOLDER_OR_RUN... [--real FOLDER_OR_TABLE] --output DIR [options]"
    parser = command_parser(command, DESCRIPTION, EXAMPLE, usage)
    add = parser.add_argument
    add(
        "checkpoints",
        nargs="+",
        metavar="FOLDER_OR_RUN",
        help="generated images (a folder, zip, tar, label table, .npy or .npz), or a checkpoint, URL, run or runs",
    )
    add(
        "--real",
        metavar="FOLDER_OR_TABLE",
        help="real images, in a folder for each class or listed in a table; used whole unless it has a test split. "
        "A folder with no classes gives the pooled scores",
    )
    add("-o", "--output", required=True, metavar="DIR", help="the folder for the report")
    add(
        "--features",
        default="inception",
        help="inception (FID, the default), pixels (exact W₂²), a Hugging Face model[@SIZE], my_file.MyNetwork, "
        "or precomputed, for .npy or .npz files of (N, f) features with any labels",
    )
    add("--inception-weights", metavar="FILE", help="a local copy of torch-fidelity's Inception weights")
    add("--samples", type=positive, metavar="N", help="generated images, and the most real ones (up to 10,000)")
    add(
        "--sampler",
        choices=["own", "prior", "both"],
        default="own",
        help="a checkpoint draws its codes from its own sampler (the default), from the plain prior, or from each",
    )
    add("--prior-samples", type=positive, metavar="N", help="for the latent scores (each run's own number)")
    add("--scores", action="append", default=[], metavar="CLASS", help="add a family of scores of your own")
    add("--split", choices=["test", "val", "train"], default="test", help="the real images; tune on val")
    add("--full", action="store_true", help="print every score and note, and not one screen")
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
