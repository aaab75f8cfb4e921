"""How often a model's reconstruction of an unseen digit is still that digit, as a small classifier reads it."""

import argparse
from pathlib import Path

import torch
from torch import Tensor, nn

from fairswae import load
from fairswae.data import MNIST
from fairswae.data.sets import unit_range

RATES = (3e-3, 3e-3, 5e-4)  # one for each epoch


def trained_classifier(data: MNIST) -> nn.Module:
    torch.manual_seed(0)
    convolutions = [nn.Conv2d(1, 16, 5, 2), nn.ReLU(), nn.Conv2d(16, 32, 3, 2), nn.ReLU()]
    network = nn.Sequential(*convolutions, nn.Flatten(), nn.Linear(800, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer, batches = torch.optim.Adam(network.parameters()), data.train_dataloader()
    for rate in RATES:
        optimizer.param_groups[0]["lr"] = rate
        for batch in batches:
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(unit_range(batch.inputs)), batch.labels).backward()
            optimizer.step()
    return network.requires_grad_(False)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.digit_results", description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="run folders of models of digits")
    parser.add_argument("--root", default="data", help="the folder that holds, or gets, MNIST")
    options = parser.parse_args()
    data = MNIST(options.root, batch_size=100)
    classifier, digits = trained_classifier(data), data.splits["test"]
    images = unit_range(digits.take(*[torch.arange(len(digits))] * 2))

    def right(shown: Tensor) -> str:
        return f"{(classifier(shown).argmax(1) == digits.labels).float().mean():.1%}"

    print(f"{right(images)}  MNIST's test digits themselves")
    for run in options.runs:
        model = load(run)
        print(f"{right(model.decode(model.encode(images), digits.labels))}  {run}")


if __name__ == "__main__":
    main()
