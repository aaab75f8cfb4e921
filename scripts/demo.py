"""Train the quickstart without and with its fair term, print their report, and say what changed."""

import sys
from pathlib import Path

from fairswae import InputError
from fairswae.cli.evaluate import show
from fairswae.cli.quiet import quiet_lightning
from fairswae.reports.comparison import Section
from fairswae.studies import run_study

OUTPUT = Path("studies/demo")


def what_changed(section: Section) -> list[str]:
    """A line each on the codes, the reconstructions and the samples, from the plain model to the fair one."""
    plain, fair = (group.runs[0] for group in section.groups)
    noisy = {gap.score for gap in section.against_first if not gap.real}

    def change(key: str, form: str) -> str:
        return f"{plain[key]:{form}} → {fair[key]:{form}}" + " (within noise)" * (key in noisy)

    return [
        f"Codes: the unfairness F went {change('f_latent', '.3f')}, and a digit's mean distance to the prior "
        f"{change('w_latent', '.3f')}.",
        f"Reconstructions: the error went {change('rl', '.3f')}. Ignoring the input gives {fair['rl_mean_image']:.3f}.",
        f"Samples: the gap between the digits' distances to them went {change('f_images', '.2f')}.",
    ]


def main(flags: list[str]) -> int:
    """`flags` are those of `fit`, for both runs."""
    quiet_lightning()
    print("Training two small autoencoders on 3,600 digits: a plain one, and one with the fair term.", flush=True)
    report = run_study("demo", OUTPUT, settings=flags)
    if status := show(report, OUTPUT / "report"):
        return status
    print("\nFrom the plain model to the fair one:", *what_changed(report.sections[0]), sep="\n  ")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Run it again to carry on.")
