"""Print the requirements of an extra or a dependency group of pyproject.toml, or those of the "build".

The Makefile installs them without glmcore itself, which pip would compile once more for each extra.
After the name, --lowest holds each to the lowest version that the file allows.
"""

import sys
import tomllib
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
GROUPS = {
    # meson-python asks for Ninja only when pip makes the build's environment.
    "build": [*SETTINGS["build-system"]["requires"], "ninja"],
    **SETTINGS["project"]["optional-dependencies"],
    **SETTINGS["dependency-groups"],
}


def requirements(group: str) -> list[str]:
    found = []
    for requirement in GROUPS[group]:
        if requirement.startswith("glmcore["):
            for extra in requirement.removeprefix("glmcore[").removesuffix("]").split(","):
                found += requirements(extra.strip())
        else:
            found.append(requirement)
    return found


if __name__ == "__main__":
    lines = "\n".join(dict.fromkeys(SETTINGS["project"]["dependencies"] + requirements(sys.argv[1])))
    print(lines.replace(">=", "==") if "--lowest" in sys.argv else lines)
