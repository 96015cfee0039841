"""Print pip constraints that pin each requirement in pyproject.toml to its floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for_users = [project["optional-dependencies"][extra] for extra in ("cluster", "view", "movie")]
for requirement in [*project["dependencies"], *(line for extra in for_users for line in extra)]:
    if not (floor := re.fullmatch(r"([\w.-]+)(?:\[\w+\])?>=([\d.]+)", requirement)):
        raise SystemExit(f"Expected NAME>=VERSION in pyproject.toml, and found {requirement}.")
    print(f"{floor[1]}=={floor[2]}")
