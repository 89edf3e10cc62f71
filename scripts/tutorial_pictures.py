"""Remake the pictures of the docs by running their own code: python scripts/tutorial_pictures.py"""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = ("tutorial.md", "penalties.md")


def remake(name: str) -> None:
    page = (DOCS / name).read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), {})
        for path in Path(folder).glob("*.png"):
            # A palette makes the file several times smaller.
            picture = Image.open(path).convert("RGB").quantize(128, dither=Image.Dither.NONE)
            picture.save(DOCS / "images" / path.name, optimize=True)


if __name__ == "__main__":
    for name in PAGES:
        remake(name)
