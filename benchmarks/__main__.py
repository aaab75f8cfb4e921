"""Run every benchmark, or the named ones. Each is a module here with `run(device)`."""

import argparse
import platform
from importlib import import_module
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--device", default="cpu", type=torch.device)
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}")
    torch.set_num_threads(options.threads)
    print(f"torch {torch.__version__}, {platform.machine()}, {options.device}, {options.threads} threads")
    print("Times are medians, with the range of the repeats in brackets.")
    with threadpool_limits(options.threads):
        for name in options.names or NAMES:
            module = import_module(f"benchmarks.bench_{name}")
            print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
            torch.manual_seed(0)
            module.run(options.device)


if __name__ == "__main__":
    main()
