"""Check every command on this machine's GPU against the CPU, time the training, and write one Markdown file.

Run it from a checkout, before a long job or to attach to a bug report. It needs no network and no installed fairswae.
It goes on after a failed step, and its status is 1 if any has failed.
"""

import argparse
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.gpu_report.document import Document
from benchmarks.gpu_report.plan import SECTIONS, Setting
from benchmarks.gpu_report.worker import Worker

ROOT = Path(__file__).parents[2]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu_report", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"run only these of {', '.join(SECTIONS)}")
    parser.add_argument(
        "--device",
        choices=["cuda", "mps", "cpu", "standin"],
        default="mps" if sys.platform == "darwin" else "cuda",
        help="with cpu, or the tests' stand-in device, it runs in a small form that tries the report itself",
    )
    parser.add_argument("--output", type=Path, default=Path("gpu_report.md"), help="the file to write")
    parser.add_argument("--minutes", type=float, default=8, help="what is left after this time is not run")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")

    deadline = time.monotonic() + 60 * options.minutes
    try:
        document = Document(options.output, f"fairswae on {options.device}")
    except OSError as error:
        parser.error(f"cannot write {options.output}: {error.strerror}")
    # Workers, and the commands that they start, take this checkout's code.
    paths = [str(ROOT / "src"), str(ROOT)]
    sys.path[:0] = paths
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*paths, os.environ.get("PYTHONPATH")]))
    os.environ["HF_HUB_OFFLINE"] = "1"

    setting = Setting(options.device)
    with TemporaryDirectory() as folder, Worker(setting, Path(folder)) as worker:
        for name, section in SECTIONS.items():
            if options.sections and name not in ("machine", *options.sections):
                continue
            document.start_table(section.title, section.text, section.columns)
            for step in section.steps(setting):
                seconds = min(step.seconds, deadline - time.monotonic())
                document.add_rows(step.name, worker.run(step.function, step.arguments, seconds))
            if name == "machine" and document.failures:
                break  # there is no device to try
    document.finish()
    return 1 if document.failures else 0


if __name__ == "__main__":
    sys.exit(main())
