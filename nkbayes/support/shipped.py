"""Where the top-level `data/` and `priors/` folders are: inside an installed package, or beside a checkout's."""

from pathlib import Path


def shipped(folder: str) -> Path:
    package = Path(__file__).parents[1]
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder
