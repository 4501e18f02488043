"""Rate paths. A model is one file with a class that meets `base.Dynamics`."""

from montecarlo.rates.base import Dynamics
from montecarlo.rates.cir import SquareRoot
from montecarlo.rates.hjm import GaussianFactors
from montecarlo.rates.one_factor import OneFactorDynamics
from montecarlo.rates.simple import ForwardPath, SimpleProcess
from termstructure.curve import Curve
from termstructure.models import ShortRateModel
from termstructure.simulated_models import ExtendedCIR, SherrisProcess, TwoFactorHJM


def fit_dynamics(curve: Curve, model: ShortRateModel | None, months: int) -> Dynamics:
    """Fit a model for bonds that mature within `months`. Without one, rates follow the forwards."""
    months += 12  # the mesh interpolates between whole years
    match model:
        case None:
            return ForwardPath(curve)
        case TwoFactorHJM():
            return GaussianFactors(curve, model, months)
        case ExtendedCIR():
            return SquareRoot(curve, model, months)
        case SherrisProcess():
            return SimpleProcess(curve, model, months)
    return OneFactorDynamics(curve, model, months)
