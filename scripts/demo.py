"""Train a plain autoencoder, a conditional VAE and a fair one on the same networks, and show what each gives."""

import sys
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor
from torchvision.utils import make_grid
from translation_scores import Judge, whole

from fairswae import InputError, load
from fairswae.cli.quiet import quiet_lightning
from fairswae.data import Digits
from fairswae.reports.figures import render, save_picture
from fairswae.studies import run_study

OUTPUT = Path("studies/demo")
TITLES = {"plain": "Plain autoencoder", "vae": "Conditional VAE", "fair": "With the fair term"}
LINES = {
    "rl": ("Reconstruction error (lower is better)", ".3f"),
    "probe": ("A probe finds the digit in a code (chance is 10%)", ".0%"),
    "translated": ("Rewritten digits that are the digit asked for", ".0%"),
    "style": ("Style kept in rewriting (0 is none, 1 is all)", ".2f"),
    "asked": ("New digits that are the digit asked for", ".0%"),
}


def comparison(models: dict[str, Any], sources: Tensor) -> Figure:
    """The sources in a column, and beside it each model's decoding of their codes as every class."""
    count = len(sources)
    figure = Figure(figsize=(12, 4.4), layout="compressed")
    first, *others = figure.subplots(1, 1 + len(models), width_ratios=[1, *[count] * len(models)])
    first.imshow(make_grid(1 - sources, 1, padding=0).permute(1, 2, 0))
    first.set(title="Real", xticks=[], yticks=[])
    for axes, (name, model) in zip(others, models.items(), strict=True):
        codes = model.encode(sources, torch.Generator().manual_seed(0))
        made = model.decode(codes.repeat_interleave(count, 0), torch.arange(count).repeat(count))
        axes.imshow(make_grid(1 - made, count, padding=0).permute(1, 2, 0))
        centres = (torch.arange(count) + 0.5) * sources.shape[-1]
        axes.set(title=TITLES[name], xticks=centres, xticklabels=model.class_names, yticks=[])
        axes.set_xlabel("The digit asked for")
    return figure


def main(flags: list[str]) -> int:
    """`flags` are those of `fit`, for all runs."""
    quiet_lightning()
    print(
        "Training three small autoencoders on 3,600 digits: a plain one, a conditional VAE, and a fair one.", flush=True
    )
    for error in run_study("demo", OUTPUT, settings=flags, jobs=len(TITLES), part=(1, 1)).failures.values():
        raise error
    models = {name: load(max(OUTPUT.glob(f"seed_0/{name}/version_*/last.ckpt"))) for name in TITLES}
    data = Digits()
    judge = Judge(whole(data, "train"), whole(data, "test"))
    scores = [judge.scores(model)._asdict() for model in models.values()]
    firsts = [int((judge.labels == label).nonzero()[0]) for label in range(judge.classes)]
    save_picture(render(comparison(models, judge.images[firsts])), OUTPUT / "translations.png")

    print(
        "\nAll three decoders are told which digit to draw. The plain one finds the digit in its codes, and often",
        "ignores what it is told. The VAE's noise drowns the digit, and with it some of the handwriting. The fair",
        "term aims at the digit alone.",
        f"\n{'':52}" + "".join(f"{name:>7}" for name in TITLES),
        *(
            f"{text:52}" + "".join(f"{of_model[key]:7{form}}" for of_model in scores)
            for key, (text, form) in LINES.items()
        ),
        f"\nA separate classifier read the digits. It is right for {judge.accuracy:.0%} of real test digits.",
        "With so few digits the fair term's lead is smaller than on all of MNIST: see docs/results.md.",
        f"See the difference: {OUTPUT / 'translations.png'}",
        sep="\n",
    )
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Run it again to carry on.")
