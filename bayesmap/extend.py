"""The names with which to write a term or a family of your own."""

from bayesmap.families.catalogue import register_family
from bayesmap.families.protocol import Family
from bayesmap.terms.catalogue import register_term
from bayesmap.terms.description import Block, Dynamics, Hyperparameter, Term, standard_deviation
from bayesmap.terms.expression import lift, log
from bayesmap.terms.precision import Precision, independent, unconstrained
from bayesmap.terms.setting import Setting

__all__ = ["Block", "Dynamics", "Family", "Hyperparameter", "Precision", "Setting", "Term", "independent"]
__all__ += ["lift", "log", "register_family", "register_term", "standard_deviation", "unconstrained"]
