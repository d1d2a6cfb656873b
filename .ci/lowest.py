"""Print pip constraints that hold each requirement in pyproject.toml to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_developers = {*extras["test"], *extras["lint"], *extras["benchmark"]}

for requirement in sorted(set(project["dependencies"]).union(*extras.values())):
    if bound := re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif requirement not in for_developers and not requirement.startswith(project["name"]):
        raise SystemExit(f"pyproject.toml: give {requirement!r} a lower bound, with >=")
