from bpcc.model.enclosure import VARYING
from bpcc.synthesis.foreseen_counts import foreseen_counts


def foreseen_for(design):
    directions = design.witness.directions
    return foreseen_counts(design.plant, directions.owners + (VARYING,) * len(directions.varying))
