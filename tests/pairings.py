"""Samples paired up, so that they reach every row of the table of methods."""

import itertools
from typing import NamedTuple

import jaxfin as jf
from jaxfin.curves.base import TermStructure
from jaxfin.models.rates.base import RateModel
from jaxfin.pricing.american import one_boundary
from jaxfin.pricing.table import TABLE, Row
from tests.samples import SAMPLES

COARSE = {
    jf.PDE: jf.PDE(41, 12),
    jf.Lattice: jf.Lattice(24),
    jf.MonteCarlo: jf.MonteCarlo(0, 512, 6),
}


class Pairing(NamedTuple):
    instrument: object
    model: object
    method: object
    row: Row

    @property
    def name(self):
        return "-".join(type(part).__name__ for part in self[:3])


def pairings():
    """Every row, every instrument and every model at least once, in as few pairs as that takes."""
    unseen, turns = list(map(type, SAMPLES)), itertools.count()

    def pick(samples):
        fresh = [sample for sample in samples if type(sample) in unseen]
        return fresh[0] if fresh else samples[next(turns) % len(samples)]

    for row in TABLE:
        if row.pricer is one_boundary:  # Under a trace it gives way to the next row.
            continue
        instruments, models = ([s for s in SAMPLES if isinstance(s, kind)] for kind in row[:2])
        method = COARSE.get(row.method) or row.method()
        if row.method is jf.RollGeskeWhaley:
            instruments = [instruments[0].replace(is_call=True)]
        models = [model for model in models if not row.refusal(instruments[0], model, method)]
        if row.model is TermStructure:  # A bond would not try a model's own dynamics.
            models = [model for model in models if isinstance(model, jf.Curve)]
        while True:
            instrument, model = pick(instruments), pick(models)
            if row.model is jf.EquityModel:  # A forward would not try a model's own dynamics.
                model = models[0]
            elif isinstance(model, RateModel) and row.method in COARSE:
                model = model if type(model) in unseen else models[0]
            elif row.method in COARSE and (row.method is jf.Lattice or type(model) not in unseen):
                # So few steps would leave a tree's chances out of range under a local vol.
                model = next((m for m in models if type(m) is jf.BlackScholes), model)
            if isinstance(model, jf.BrennanSchwartz):  # A swap would ask for its curve, a fine PDE.
                instrument = next(x for x in instruments if isinstance(x, jf.BondOption))
            unseen = [kind for kind in unseen if kind not in (type(instrument), type(model))]
            yield Pairing(instrument, model, method, row)
            # Later rows take the rest of the models of a forward, or of a numerical method.
            shared = row.method in COARSE or row.model is jf.EquityModel
            if shared or not any(type(sample) in unseen for sample in instruments + models):
                break
