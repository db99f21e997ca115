"""The same plant, whichever order its spec gives the limits and the params in."""

from dataclasses import replace

from bpcc.model.plant import Plant


def in_fixed_order(plant: Plant) -> Plant:
    """No constant or witness depends on these orders, but the rounding of a search would."""
    limits = sorted(
        zip(plant.limits, plant.limit_rows, strict=True),
        key=lambda each: (each[0].name, str(each[0].low), str(each[0].high)),
    )
    own, rows = plant.realisation, [row for _, rows in limits for row in range(rows.start, rows.stop)]
    return replace(
        plant,
        parameters=tuple(sorted(plant.parameters, key=lambda parameter: parameter.name)),
        limits=tuple(limit for limit, _ in limits),
        realisation=replace(own, signals=own.signals[rows, :]),
    )
