"""How likely rational exercise is, and how it shortens a loan's life."""

import numpy as np

from lattice.ensemble import Ensemble
from lattice.mount import Mount
from loanbook.amortise import amortise, prepare
from loanbook.cohorts import Cohort
from numerics.lanes import WIDTH
from termstructure.arrays import Floats


def measure_life(ensemble: Ensemble, cohort: Cohort) -> Floats:
    """Rows of the life without the option, the life with it and the probability of exercise."""
    life = _scheduled_life(ensemble, cohort)
    exercise = np.zeros((2, len(cohort)))
    if cohort.timetable.has_option:
        for weight, mount in ensemble.mounts(cohort):
            exercise += weight * _exercise(mount)
    saved, probability = exercise
    expected = np.clip(life - saved, 0.0, life)
    return np.array([life + cohort.delay, expected + cohort.delay, np.clip(probability, 0.0, 1.0)])


def _scheduled_life(ensemble: Ensemble, cohort: Cohort) -> Floats:
    """The average time to a unit of principal, which is the area under the balance."""
    terms, periods = cohort.terms.blocks(), np.diff(cohort.times)
    setting, flows = prepare(cohort, ensemble.curve, ensemble.speed)
    life = np.empty(terms.rate.shape)
    for block in range(len(life)):
        last = amortise(terms, block, setting, flows)
        life[block] = (periods[:last, None] * flows.balance[:last]).sum(axis=0)
    return life.ravel()[: len(cohort)]


def _exercise(mount: Mount) -> Floats:
    """Rows of the area under the balance that exercise cuts off, and its probability."""
    due, out = mount.cohort.times, np.empty((2, mount.blocks, WIDTH))
    for block, stopped in mount.exercise_by_step():
        last, steps = mount.last_payment(block), len(stopped)
        balance, paid = mount.flows.balance[:last], mount.placement.paid[:steps]
        from_period = np.cumsum((np.diff(due)[:last, None] * balance)[::-1], axis=0)[::-1]
        ahead = (
            from_period[paid] - (mount.placement.times[:steps] - due[paid])[:, None] * balance[paid]
        )
        out[0, block] = (stopped * ahead).sum(axis=0)
        out[1, block] = (stopped * mount.flows.survival[paid]).sum(axis=0)
    return out.reshape(2, -1)[:, : len(mount.cohort)]
