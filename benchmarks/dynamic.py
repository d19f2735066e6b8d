"""The dynamic MIMIC, on simulated persistent series."""

from harness import report_efficiency

import bayes_shadow as bs

X, Y = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
MODEL = bs.DynamicMimic(X, Y)


if __name__ == "__main__":
    data = bs.simulate.mimic(1, 120, seed=0, persistence=0.7)
    names = ["cause", "loading", "error_variance", "latent_variance", "persistence"]
    report_efficiency("dynamic MIMIC", MODEL, data, {"time": "quarter"}, names, 5)
