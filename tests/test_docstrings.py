"""The docstrings' examples run, and the public interface is documented in full."""

import doctest
import importlib
import inspect
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shadow as bs
from bayes_shadow import catalogue
from bayes_shadow.analysis.calibrations import Calibrations
from bayes_shadow.analysis.comparison import Comparison
from bayes_shadow.analysis.sweep_result import Sweep
from bayes_shadow.data.joining.panel import Joined
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.mimic.maximum_likelihood import MaximumLikelihood
from bayes_shadow.results.assumptions import Assumptions
from bayes_shadow.results.country import Country
from bayes_shadow.results.estimate import Estimate
from bayes_shadow.results.scores import Scores
from bayes_shadow.theory.equilibrium import Equilibria

PACKAGE = Path(bs.__file__).parent
WITH_EXAMPLES = [
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in file.read_text(encoding="utf-8")
]


def descendants(cls):
    yield cls
    for child in cls.__subclasses__():
        if child.__module__.startswith("bayes_shadow."):
            yield from descendants(child)


def exported():
    """By name, the classes and functions that a user calls."""
    result = {
        f"{prefix}{name}": getattr(module, name)
        for prefix, module in (("", bs), ("examples.", bs.examples), ("simulate.", bs.simulate))
        for name in module.__all__
    }
    return {name: item for name, item in result.items() if callable(item)}


def public_interface():
    """By name, those, the classes of what they return, and all their methods and properties."""
    # This imports every estimator, and so every subclass that is looked for below.
    result = exported()
    returned = [Assumptions, Calibrations, Comparison, Country, Equilibria, Joined, Scores, Sweep]
    returned += [
        cls for base in (Estimator, Estimate, MaximumLikelihood) for cls in descendants(base)
    ]
    result |= {cls.__name__: cls for cls in returned}
    owners = {base for cls in result.values() if inspect.isclass(cls) for base in cls.__mro__}
    kinds = (property, cached_property, classmethod, staticmethod)
    members = {
        f"{owner.__name__}.{name}": getattr(owner, name)
        for owner in owners
        if owner.__module__.startswith("bayes_shadow.")
        for name, member in vars(owner).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    }
    return result | members


EXPORTED, PUBLIC = exported(), public_interface()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(
        importlib.import_module(name),
        globs={"bs": bs, "pd": pd, "np": np},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
        verbose=False,
    )
    assert failed == 0
    assert attempted > 0


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_public_interface_is_documented(name):
    docscrape = pytest.importorskip("numpydoc.docscrape")
    item = PUBLIC[name]
    # Not inspect.getdoc, which would accept a parent's docstring.
    doc = docscrape.NumpyDocString(inspect.cleandoc(item.__doc__ or ""))
    assert len(doc["Summary"]) == 1
    assert doc["Summary"][0].endswith(".")

    is_class = inspect.isclass(item)
    if not callable(item) or (is_class and (name not in EXPORTED or issubclass(item, Exception))):
        return
    signature = inspect.signature(item)
    documented = [part.strip(" *") for entry in doc["Parameters"] for part in entry.name.split(",")]
    assert sorted(documented) == sorted(signature.parameters.keys() - {"self"})
    assert all(entry.desc for entry in doc["Parameters"])
    if not is_class and signature.return_annotation is not None:
        # The methods that an index lacks return nothing.
        assert doc["Returns"] or [entry.desc for entry in doc["Raises"]] == [["Always."]]
    if name in EXPORTED:
        assert any(line.startswith(">>>") for line in doc["Examples"])
    if name in catalogue.ESTIMATORS:
        assert ".. math::" in doc["Notes"]
        assert doc["References"]
