"""A term of your own: the simultaneous autoregressive area effect, written ``sar(id)`` or ``sar(id, rho=0.5)``."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import bayesmap as bm
from bayesmap import extend


def sar(setting, name, column, *, rho=0.8):
    """Each area's value is `rho` times the mean of its neighbours' values, plus standard normal noise."""
    if not 0 <= rho < 1:
        raise bm.InputError(f"The rho of sar({column}) is at least 0 and under 1, not {rho}.")
    areas = setting.grouping(column)

    # The model gives D - W in the order of its areas. An island has no neighbours, so it is only noise.
    laplacian = setting.neighbours.structure
    degrees = laplacian.diagonal()
    averaging = sparse.diags_array(1 / np.maximum(degrees, 1)) @ (sparse.diags_array(degrees) - laplacian)
    to_noise = sparse.csc_array(sparse.eye_array(len(degrees)) - rho * averaging)
    precision = extend.Precision(
        structures=(sparse.csr_array(to_noise.T @ to_noise),),
        weights=(extend.lift(1.0),),
        log_det=extend.lift(2 * np.log(abs(splu(to_noise).U.diagonal())).sum()),
        constraints=extend.unconstrained(len(degrees)),
    )

    sigma = extend.standard_deviation(f"{name}_sigma", "the noise in the area effects")
    return extend.Term(
        name=name,
        axes=(areas.axis,),
        design=areas.design(),
        design_at=areas.design_at,
        blocks=(extend.Block(f"{name}_structured", precision, scale=sigma.value),),
        hyperparameters=(sigma,),
        equations=((name, "=", f"{rho:g} × the neighbours' mean + Normal(0, {sigma.name})"),),
    )


extend.register_term("sar", sar, role="area")
