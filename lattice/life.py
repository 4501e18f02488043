"""How likely rational exercise is, and how it shortens a loan's life."""

import numpy as np

from lattice.allowance.blocks import AllowanceLattice
from lattice.blocks import LIFE_SAVED, PROBABILITY, Request
from lattice.discretized_cohort import SharedLattice
from loanbook.cohorts import Cohort
from loanbook.discounting import average_life
from loanbook.projection import project
from termstructure.arrays import Floats, Numbers


def measure_life(lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Return rows of the life without the option and with it, and the probability of exercise."""
    if cohort.is_floating and cohort.allowance is None:
        return lattice.floating(cohort).life()
    area = average_life(cohort, lattice.curve, lattice.speed)
    saved = probability = np.zeros(len(cohort))
    staying: Numbers = 1.0
    if isinstance(lattice, AllowanceLattice):
        (saved, probability), staying = np.split(lattice.life_saved(cohort), [2])
    elif cohort.timetable.has_option:
        results = lattice.discretize(cohort).run(Request(measures_life=True))
        saved, probability = results.by_loan(results.out.results)[[LIFE_SAVED, PROBABILITY]]
    life, expected = area, np.clip(area - saved, 0.0, area)
    if cohort.may_grow or cohort.defaults:
        projection = project(cohort, lattice.curve, lattice.speed)
        if cohort.timetable.has_option and cohort.allowance is None:
            staying = lattice.discretize(cohort).staying()
        life, expected = projection.life(area), projection.life(expected, staying)
    return np.array([life + cohort.delay, expected + cohort.delay, np.clip(probability, 0.0, 1.0)])
