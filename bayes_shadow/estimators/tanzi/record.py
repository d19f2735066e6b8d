"""From Tanzi's design to its draws."""

from dataclasses import replace

from bayes_shadow.estimators.currency_demand.record import equation_record
from bayes_shadow.estimators.tanzi.design import TanziDesign
from bayes_shadow.estimators.tanzi.specification import TanziSpecification
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record, all_pooled, pooled
from bayes_shadow.specification import Specification


def tanzi_record(model: TanziSpecification, design: TanziDesign, settings: Settings) -> Record:
    record = equation_record(design.stated, design.equation, settings, "Tanzi")
    return from_equation(model, design, record, settings)


def from_equation(
    model: Specification, design: TanziDesign, record: Record, settings: Settings
) -> Record:
    """From the record of log currency to that of the shares."""
    assert record.paths is not None
    draws = {name: own for name, own in record.draws.items() if name != "natural_level"}
    values, terms = all_pooled(draws), {name: record.terms[name] for name in draws}
    excess = design.long_run(values, pooled(record.paths))
    paths, added = design.shadow(values, excess, settings.rng("benchmark"))
    terms |= dict.fromkeys(added, design.panel.unit_names)
    if design.adjustment is not None:
        # The lagged currency and the changes come last, but for any period effects.
        added["long_run"] = design.long_run(values, values["coefficient"][:, : design.adjustment])
        terms["long_run"] = design.equation.terms[: design.adjustment]
    return replace(
        record,
        model=model._as_dict(),
        data=design.table,
        draws=draws | {name: own.reshape(*record.shape, -1) for name, own in added.items()},
        terms=terms,
        priors=[row for row in record.priors if row["parameter"] != "natural_level"],
        paths=paths.reshape(*record.shape, -1),
    )
