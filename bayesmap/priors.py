"""Priors, as plain objects that can be saved and need no PyMC.

Give them to a model by posterior name: ``Model(..., priors={"aff": Normal(0, 0.1)})``.
"""

from bayesmap.terms.priors import (
    LKJ,
    PC,
    Beta,
    Exponential,
    Fixed,
    Gamma,
    GammaPrecision,
    HalfCauchy,
    HalfNormal,
    HalfStudentT,
    InverseGamma,
    LogNormal,
    Normal,
    PCMixing,
    PCRange,
    Prior,
    Uniform,
)

__all__ = ["LKJ", "PC", "Beta", "Exponential", "Fixed", "Gamma", "GammaPrecision", "HalfCauchy", "HalfNormal"]
__all__ += ["HalfStudentT", "InverseGamma", "LogNormal", "Normal", "PCMixing", "PCRange", "Prior", "Uniform"]
