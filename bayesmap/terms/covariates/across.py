"""``across=``: a copy of a term for each disease, whose fields are correlated or are one and the same."""

import re
from dataclasses import replace
from itertools import combinations

from bayesmap.errors import InputError, quoted
from bayesmap.terms.covariates.varying import ByRow, copy_for_level
from bayesmap.terms.description import Block, Correlation, Hyperparameter, Term
from bayesmap.terms.expression import evaluate, substitute, variables_in
from bayesmap.terms.priors import LKJ, POSITIVE


def correlated_copies(term: Term, column: str, levels: list[str], codes: ByRow) -> list[Term]:
    """Each level has its own sigma. Whatever shapes a field, such as BYM2's mixing, holds for them all."""
    sigmas = _sigmas(term)
    copies = _copies(term, column, levels, codes, {each: each.name for each in sigmas})
    scaled = [place for place, block in enumerate(term.blocks) if _is_scaled(block, sigmas)]
    correlation = Correlation(
        f"{term.name}_correlation",
        tuple(levels),
        tuple(tuple(f"{each.name}[{level}]" for each in sigmas) for level in levels),
        tuple(tuple(copy.blocks[place].name for copy in copies) for place in scaled),
    )
    pairs = tuple(
        Hyperparameter(name, f"correlation of the effects of {one} and {other}", LKJ(), (-1.0, 1.0))
        for name, (one, other) in zip(correlation.names, combinations(levels, 2), strict=True)
    )
    remark = (
        f"Each {column} has its own copy of {term.name} and its own sigma. The copies' fields have the correlation "
        f"matrix {correlation.name}, whose prior is the same in any order of the levels."
    )
    copies = [replace(each, correlation=correlation, remarks=(*each.remarks, remark)) for each in copies]
    return [*copies[:-1], replace(copies[-1], hyperparameters=(*copies[-1].hyperparameters, *pairs))]


def shared_copies(term: Term, column: str, levels: list[str], codes: ByRow) -> list[Term]:
    """The field keeps its variance of 1, and each level's loading stands in the place of its sigma."""
    [sigma] = _sigmas(term)
    loading = replace(sigma, meaning="loading of the shared field")
    copies = _copies(term, column, levels, codes, {loading: sigma.name}, f"{term.name}_loading")
    remark = f"{term.name} is one field, which each {column} takes times its own positive loading."

    def tied(copy: Term) -> tuple[Block, ...]:
        pairs = zip(copy.blocks, term.blocks, strict=True)
        return tuple(replace(own, name=whole.name, is_shared=True) for own, whole in pairs)

    return [replace(each, blocks=tied(each), remarks=(*each.remarks, remark)) for each in copies]


def _copies(
    term: Term,
    column: str,
    levels: list[str],
    codes: ByRow,
    sigmas: dict[Hyperparameter, str],
    stem: str | None = None,
) -> list[Term]:
    """`sigmas` has the name under which the term knows each, and `stem` is any other name that they take."""
    stems = {name: stem or name for name in sigmas.values()}
    kept = tuple(each for each in term.hyperparameters if each.name not in stems)
    names = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, [*stems, term.name]))})(?!\w)")

    def by_level(text: str) -> str:
        return names.sub(lambda found: f"{stems.get(found[0], found[0])}[{column}]", text)

    equations = tuple((by_level(left), sign, by_level(right)) for left, sign, right in term.equations)
    copies = []
    for code, level in enumerate(levels):
        own = {
            name: replace(each, name=f"{stems[name]}[{level}]", meaning=f"{each.meaning}, for {level}")
            for each, name in sigmas.items()
        }
        values = {name: each.value for name, each in own.items()}
        copy = copy_for_level(term, f"{term.name}[{level}]", (column, level), codes, code)
        blocks = tuple(replace(block, scale=substitute(block.scale, values)) for block in copy.blocks)
        last = kept if level == levels[-1] else ()
        copies.append(
            replace(copy, blocks=blocks, hyperparameters=(*own.values(), *last), equations=equations)
        )
    return copies


def _is_scaled(block: Block, sigmas: list[Hyperparameter]) -> bool:
    return any(each.name in variables_in([block.scale]) for each in sigmas)


def _sigmas(term: Term) -> list[Hyperparameter]:
    """The hyperparameters to which the effect is proportional."""
    shaping = variables_in(weight for block in term.blocks for weight in block.precision.weights)
    sigmas = [each for each in term.hyperparameters if each.domain == POSITIVE and each.name not in shaping]
    values = {each.name: 0.3 for each in term.hyperparameters}
    doubled = values | {each.name: 0.6 for each in sigmas}
    scales = [block.scale for block in term.blocks if _is_scaled(block, sigmas)]
    if not scales or any(abs(evaluate(each, doubled) / evaluate(each, values) - 2) > 1e-9 for each in scales):
        raise InputError(
            f"{quoted(term.name)} has no standard deviation that each level could have to itself. "
            "Write by= in place of across=."
        )
    return sigmas
