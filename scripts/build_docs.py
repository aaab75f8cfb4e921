"""Build the API reference from the docstrings: python scripts/build_docs.py FOLDER"""

import sys
from importlib import import_module
from pathlib import Path

import pdoc

PACKAGES = [
    *("objectives", "sliced", "autoencoder", "autoencoder.networks", "data", "data.clouds"),
    *("barycenters", "metrics", "evaluation", "training", "studies"),
]

if __name__ == "__main__":
    names = ["fairswae", *(f"fairswae.{name}" for name in PACKAGES)]
    for module in map(import_module, names):  # pdoc does not see an export that has not been loaded yet
        vars(module).update({name: getattr(module, name) for name in module.__all__})
    pdoc.render.configure(docformat="google", show_source=False)
    pdoc.pdoc(*names, output_directory=Path(sys.argv[1]))
