"""Progress bars that appear only once the work has proved long."""

import warnings
from typing import Any


def progress_bar(label: str, show: bool, **options: Any) -> Any:
    with warnings.catch_warnings():
        # Without ipywidgets a notebook gets a text bar, which needs no warning.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    options.setdefault("delay", 0.5)
    return tqdm(desc=label, disable=not show, leave=False, **options)
