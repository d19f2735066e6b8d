"""Execute the notebooks: in full to store their outputs (--store), else briefly, as a test."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

store = "--store" in sys.argv
named = [Path(argument) for argument in sys.argv[1:] if argument != "--store"]
# The kernel is started as `python`, which must be this interpreter.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def run(path):
    notebook = nbformat.read(path, as_version=4)
    if not store:
        (settings,) = (cell for cell in notebook.cells if "DRAWS = 1000" in cell.source)
        settings.source = settings.source.replace("DRAWS = 1000", "DRAWS = 100")
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    if store:
        for cell in notebook.cells:
            # Progress bars and warnings carry the paths of the machine that ran them.
            if cell.cell_type == "code":
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        nbformat.write(notebook, path)
    return f"{path.name} ran"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for told in pool.map(run, named or sorted(Path(__file__).parent.glob("*.ipynb"))):
            print(told, flush=True)
