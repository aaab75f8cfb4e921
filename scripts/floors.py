"""Print pip constraints that hold each dependency at its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines]
    for line in project["dependencies"] + extras:
        if found := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line):
            print(f"{found[1]}=={found[2]}")
