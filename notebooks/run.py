"""Execute the notebooks, and save their outputs in place: python notebooks/run.py [--quick] [NAME ...]"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent
QUICK = {"draws": 10, "tune": 0, "chains": 2}
WIDGET = "application/vnd.jupyter.widget-view+json"


def chosen(name):
    """By its file, or by the start of its name, such as 2."""
    paths = sorted(FOLDER.glob("*.ipynb"))
    found = [path for path in paths if path.name.startswith(Path(name).name)]
    if len(found) != 1:
        raise argparse.ArgumentTypeError(f"{name!r} must start one of: {', '.join(path.stem for path in paths)}")
    return found[0]


def override_parameters(notebook, runs):
    cell = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    cell.source += f"\nRUNS = {runs!r}\nSAMPLING = {QUICK!r}"


def tidy(notebook):
    """Progress and warnings go to the terminal and not into the file, since they hold timings and local paths."""
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr" or WIDGET in output.get("data", {}):
                print(output.get("text", ""), end="", file=sys.stderr)
                cell.outputs.remove(output)


def run(path, quick_runs):
    notebook = nbformat.read(path, as_version=4)
    if quick_runs:
        override_parameters(notebook, quick_runs)
        notebook.cells = [cell for cell in notebook.cells if "slow" not in cell.metadata.get("tags", [])]
    client = NotebookClient(notebook, kernel_name="python3", timeout=None, record_timing=False, coalesce_streams=True)
    client.execute(cwd=FOLDER)
    if not quick_runs:
        tidy(notebook)
        nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=chosen, metavar="NAME", help="by default all")
    parser.add_argument("--quick", action="store_true", help="take very few draws, skip slow cells, and save nothing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as runs:
        for path in arguments.notebooks or sorted(FOLDER.glob("*.ipynb")):
            began = time.monotonic()
            run(path, runs if arguments.quick else None)
            print(f"{path.name}: {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
