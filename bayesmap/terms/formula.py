"""From the text of a formula to its parts. Nothing in it is ever run."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from bayesmap import limits
from bayesmap.errors import InputError, counted, listing, quoted, suggestion
from bayesmap.terms.arithmetic import Calculation, dotted_name, read_calculation
from bayesmap.terms.catalogue import KINDS, ROLES

_EXAMPLE = (
    "Write it like 'observed ~ aff + bym2(id)', with `backticks` round a name that has spaces or signs."
)
_QUOTED = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|_quoted\d+_""")
_STAND_IN = re.compile(r"_quoted(\d+)_")
_PRODUCTS = (
    "A product has two terms by area, group or time, as in icar(id):rw1(week), or a term and one covariate, as in "
    "x:bym2(id)."
)
_MOST_PRODUCTS = 100_000
_GENERAL_OPTIONS = {"by": None, "separate": False, "across": None}
_SHARED_KINDS = ("bym2", "icar", "leroux", "car", "iid")
_FROM_OTHER_PACKAGES = {
    "f": "Write R-INLA's f(id, model='bym2') as bym2(id).",
    "cbind": "Name the column of cases on the left, and give trials= (--trials).",
    "poly": "Write the powers out, as in x + I(x**2).",
}


@dataclass(frozen=True)
class Covariate:
    """A column or a calculation. A plain column of text is a factor, as is anything in ``C()``."""

    text: str
    calculation: Calculation
    categorical: bool = False
    reference: str | None = None


@dataclass(frozen=True)
class Call:
    """A term of the catalogue, such as ``bym2(id)``."""

    text: str
    name: str  #: in the posterior, such as ``bym2_id``
    kind: str
    columns: tuple[str, ...]
    options: tuple[tuple[str, Any], ...] = ()
    by: Covariate | None = None
    separate: bool = False  #: whether the copies for a factor have their own hyperparameters
    #: For ``across=``, whose column is then in `by`: whether the copies are "correlated" or one field is "shared".
    tie: str | None = None

    @property
    def role(self) -> str:
        """What its columns hold. A number that is put in bins is a covariate."""
        return "covariate" if dict(self.options).get("bins") is not None else KINDS[self.kind].role

    @property
    def leaves(self) -> list[tuple[str, int]]:
        """Each column that it reads, with the lag."""
        lags = reach(**dict(self.options)) if (reach := KINDS[self.kind].lags) else [0]
        return [(column, lag) for column in self.columns for lag in lags]


@dataclass(frozen=True)
class Formula:
    """A checked formula."""

    response: str
    intercept: bool
    covariates: tuple[tuple[Covariate, ...], ...]  #: each a product
    terms: tuple[tuple[Call, ...], ...]  #: each a single term or a product of two
    offset: Covariate | None

    @property
    def calls(self) -> list[Call]:
        return [call for product in self.terms for call in product]

    def columns_of(self, role: str) -> list[str]:
        """The columns that terms of a role name."""
        calls = [call for call in self.calls if call.role == role]
        return list(dict.fromkeys(name for call in calls for name in call.columns))

    @property
    def area(self) -> str | None:
        """The column that the spatial terms name, or else the first that an independent effect does."""
        return next(iter(self.columns_of("area") + self.columns_of("group")), None)

    @property
    def across(self) -> str | None:
        """The column whose levels are the diseases."""
        return next((call.by.text for call in self.calls if call.tie and call.by), None)

    @property
    def all_covariates(self) -> list[Covariate]:
        """Those with a coefficient, and those in ``by=``."""
        return [each for product in self.covariates for each in product] + [
            call.by for call in self.calls if call.by
        ]

    @property
    def leaves(self) -> list[tuple[str, int]]:
        """Each column on which the risk depends, with the lag."""
        parts: list[Calculation | Call] = [*(each.calculation for each in self.all_covariates), *self.calls]
        return list(dict.fromkeys(leaf for part in parts for leaf in part.leaves))

    @property
    def columns(self) -> list[str]:
        """Every column that it names."""
        offset = self.offset.calculation.columns if self.offset else []
        return list(dict.fromkeys([self.response, *(name for name, _ in self.leaves), *offset]))


def parse(text: str) -> Formula:
    """Parse and check a formula, raising `InputError` for anything that is not allowed."""
    if not isinstance(text, str):
        raise InputError(f"The formula must be text, not a {type(text).__name__}. {_EXAMPLE}")
    limits.check("FORMULA_LENGTH", len(text), "The length of the formula", "Shorten it")
    plain, restore = _hide_quoted(text)
    limits.check("FORMULA_NESTING", _depth(plain), "The depth of brackets in the formula", "Simplify it")
    if "|" in plain:
        raise InputError(
            "A formula may not contain '|'. Write a random intercept such as (1 | id) as iid(id)."
        )
    left, tilde, right = plain.partition("~")
    if not tilde or not left.strip() or not right.strip() or "~" in right:
        raise InputError(f"The formula {quoted(text)} needs one '~', with the cases on its left. {_EXAMPLE}")
    try:
        with warnings.catch_warnings(action="ignore"):  # Python's own remarks on odd syntax.
            return _assemble(_response(left.strip(), restore), _products(right), restore)
    except InputError:
        raise
    # The parsers fail in many ways on text that is no formula.
    except (
        FormulaicError,
        SyntaxError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        StopIteration,
    ):
        raise InputError(f"The formula {quoted(text)} cannot be read. {_EXAMPLE}") from None


def _hide_quoted(text: str) -> tuple[str, Callable[[str], str]]:
    """Swap quoted names and strings for plain ones, so that no parser can trip on their contents."""
    hidden: list[str] = []

    def hide(match: re.Match[str]) -> str:
        mark = match[0][0]
        content = match[0] if mark == "_" else match[0][1:-1]
        if content not in hidden:
            hidden.append(content)
        stand_in = f"_quoted{hidden.index(content)}_"
        return stand_in if mark in "`_" else f"'{stand_in}'"

    plain = _QUOTED.sub(hide, text)
    plain = re.sub(r"\bas\.factor\(", "factor(", " ".join(plain.split())).replace("^", "**")
    return plain, lambda part: _STAND_IN.sub(lambda match: hidden[int(match[1])], part)


def _depth(text: str) -> int:
    depth = deepest = 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        deepest = max(deepest, depth)
    return deepest


def _response(text: str, restore: Callable[[str], str]) -> str:
    if not re.fullmatch(r"[\w.]+", text):
        cure = _FROM_OTHER_PACKAGES["cbind"] if text.startswith("cbind") else _EXAMPLE
        raise InputError(
            f"The left side of a formula is the column of cases, not {quoted(restore(text))}. {cure}"
        )
    return restore(text)


def _products(right: str) -> list[Any]:
    parser = DefaultFormulaParser()
    size = _expanded_size(parser.get_ast(right))
    limits.check(
        "COEFFICIENTS", size - 1, "The number of terms that the formula expands to", "Use fewer interactions"
    )
    return sorted(parser.get_terms(right).root, key=lambda product: product.degree)


def _expanded_size(tree: Any) -> int:
    """At most how many terms the operators make. Expanding them first could take for ever."""
    total, pending = 0, [tree]
    while pending:
        node = pending.pop()
        if not hasattr(node, "operator"):
            total += 1
        elif node.operator.symbol in ("*", ":"):
            one, other = map(_expanded_size, node.args)
            total += one * other + (one + other) * (node.operator.symbol == "*")
        elif node.operator.symbol == "**":
            base, power = _expanded_size(node.args[0]), int(str(node.args[1]))
            if power > 20 or base**power > _MOST_PRODUCTS:
                raise InputError(
                    f"The power {power} in the formula makes too many terms. Write out those that you need."
                )
            if base == 1:
                raise InputError("In a formula, x**2 and x^2 mean interactions. Write I(x**2) for a square.")
            total += sum(math.comb(base, order + 1) for order in range(power))
        elif node.operator.symbol in ("/", "in"):
            raise InputError("In a formula, write I(a / b) for a ratio, or a + a:b for b nested in a.")
        else:
            pending.extend(node.args)
    return total


def _assemble(response: str, products: list[Any], restore: Callable[[str], str]) -> Formula:
    intercept, covariates, calls, offsets = False, [], [], []
    for product in products:
        literals = [factor.expr for factor in product.factors if factor.eval_method.value == "literal"]
        if literals == ["1"] and len(product.factors) == 1:
            intercept = True
            continue
        if literals:
            raise InputError(
                f"The number {quoted(literals[0])} in the formula must be inside I(), as in I(2 * x)."
            )
        parts = [_read_factor(factor, restore) for factor in product.factors]
        terms = [part for part in parts if isinstance(part, Call)]
        others = [part for part in parts if isinstance(part, Covariate)]
        given = [part for part in others if part.text.startswith("offset(")]
        if len(terms) > 2 or (terms and len(others) > 1) or (given and len(parts) > 1):
            raise InputError(
                f"{quoted((given or terms)[0].text)} cannot be part of this product. Add it on its own with '+'. "
                + _PRODUCTS
            )
        if terms:
            calls.append(_term(terms, others))
        elif given:
            offsets += given
        else:
            covariates.append(tuple(others))
    if any(lag for each in offsets for _, lag in each.calculation.leaves):
        raise InputError(
            "An offset cannot hold a lag. Add the lagged column to the data, or use it as a covariate."
        )
    if len(offsets) > 1:
        raise InputError("The formula has more than one offset. Combine them, as in offset(log(a * b)).")
    if len(tied := {first.by.text for first, *_ in calls if first.tie and first.by}) > 1:
        raise InputError(
            f"A model has one column in across=, but it is given as {listing(map(quoted, sorted(tied)))}. "
            "Join them into one column, with levels such as 'lung, women'."
        )
    if not (intercept or covariates or calls):
        raise InputError(f"The formula has nothing to estimate. {_EXAMPLE}")
    return Formula(response, intercept, tuple(covariates), tuple(calls), next(iter(offsets), None))


def _term(calls: list[Call], multipliers: list[Covariate]) -> tuple[Call, ...]:
    """A term or a product of two, of which the first holds any ``by=``."""
    first, *rest = _interaction(calls) if calls[1:] else calls
    given = [*multipliers, *(call.by for call in calls if call.by)]
    separate = any(call.separate for call in calls)
    if (tied := next((call for call in calls if call.tie), None)) and (given[1:] or separate):
        raise InputError(
            f"{quoted(tied.text)} already has a copy for each level, so it takes no by=, separate=, covariate or "
            "second across=. Take that out."
        )
    if len(given) > 1:
        raise InputError(
            f"{quoted(first.text)} is multiplied by more than one covariate. Combine them, as in by=I(a * b)."
        )
    if separate and not given:
        raise InputError(f"In {quoted(first.text)}, separate= is for the copies that by= makes. Take it out.")
    first = replace(first, by=next(iter(given), None), separate=separate, tie=tied.tie if tied else None)
    return first, *(replace(each, by=None, tie=None) for each in rest)


def _interaction(calls: list[Call]) -> tuple[Call, ...]:
    """The two terms, with the one over time last."""
    first, second = sorted(calls, key=lambda call: ROLES.index(KINDS[call.kind].role))
    roles = [KINDS[call.kind].role for call in (first, second)]
    if roles[1] not in ("group", "time") or (roles[0] == "time" and first.columns == second.columns):
        raise InputError(
            f"{quoted(f'{first.text}:{second.text}')} is not a possible interaction. {_PRODUCTS}"
        )
    return first, second


def _read_factor(factor: Any, restore: Callable[[str], str]) -> Covariate | Call:
    text = restore(factor.expr)
    if factor.eval_method.value == "lookup":
        return Covariate(text, Calculation(column=text))
    return _read_node(ast.parse(factor.expr.strip(), mode="eval").body, text, restore)


def _read_node(node: ast.expr, text: str, restore: Callable[[str], str]) -> Covariate | Call:
    others = ["C", "lag", "offset", "shared", *KINDS]
    if isinstance(node, ast.Call):
        function = dotted_name(node.func)
        if function in _FROM_OTHER_PACKAGES:
            raise InputError(f"A formula may not contain {quoted(text)}. {_FROM_OTHER_PACKAGES[function]}")
        if function in KINDS:
            return _read_call(node, function, text, restore)
        if function == "shared":
            return _read_shared(node, text, restore)
        if function in ("C", "factor"):
            [column] = _columns(node.args, (1,), text, restore)
            reference = _options(node.keywords, {"reference": None}, text, restore).get("reference")
            shown = None if reference is None else str(reference)
            return Covariate(f"{function}({column})", Calculation(column=column), True, shown)
        if function == "offset" and len(node.args) == 1 and not node.keywords:
            node = node.args[0]
    return Covariate(text, read_calculation(node, restore, others))


def _read_call(node: ast.Call, function: str, text: str, restore: Callable[[str], str]) -> Call:
    kind, keywords = KINDS[function], {each.arg: each for each in node.keywords}
    if len(keywords) < len(node.keywords):
        raise InputError(f"{quoted(text)} in the formula gives an option twice. Keep one.")
    columns = _columns(node.args, kind.n_columns, text, restore)
    name = "_".join([function, *columns])
    for role in kind.keyword_columns:
        if role not in keywords:
            raise InputError(f"{quoted(text)} in the formula needs a column in {role}=. Add it.")
        columns += _columns([keywords.pop(role).value], (1,), text, restore)
    general = {key: value for key, value in _GENERAL_OPTIONS.items() if key not in kind.options}
    by = _read_by(keywords.pop("by").value, text, restore) if "by" in keywords and "by" in general else None
    tie = None
    if "across" in keywords and "across" in general:
        if by or kind.role not in ("area", "group", "time"):
            raise InputError(
                f"{quoted(text)} cannot take across=, which is for a term by area, group or time that has no by=. "
                "Give the factor in by= alone."
            )
        [column] = _columns([keywords.pop("across").value], (1,), text, restore)
        if column in columns:
            raise InputError(f"In {quoted(text)}, across= takes the column of diseases. Name that one.")
        by, tie = Covariate(column, Calculation(column=column), categorical=True), "correlated"
    options = _options(list(keywords.values()), kind.options | general, text, restore)
    separate = "separate" in general and options.pop("separate", False)
    return Call(text, name, function, columns, tuple(options.items()), by, separate, tie)


def _read_shared(node: ast.Call, text: str, restore: Callable[[str], str]) -> Call:
    """It is the term that ``spatial=`` names, with one field for all the levels."""
    own = [each for each in node.keywords if each.arg == "spatial"]
    kind = _options(own, {"spatial": "bym2"}, text, restore).get("spatial", "bym2")
    if kind not in _SHARED_KINDS:
        raise InputError(
            f"{quoted(text)} cannot share a field {quoted(kind)}. {suggestion(kind, _SHARED_KINDS)}"
        )
    rest = ast.Call(node.func, node.args, [each for each in node.keywords if each not in own])
    if not (call := _read_call(rest, kind, text, restore)).tie:
        raise InputError(
            f"{quoted(text)} needs the column of diseases. Write it like shared(id, across=disease)."
        )
    return replace(call, name="shared" + call.name.removeprefix(kind), tie="shared")


def _read_by(node: ast.expr, text: str, restore: Callable[[str], str]) -> Covariate:
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        node = ast.Name(node.value)
    found = _read_node(node, restore(ast.unparse(node)), restore)
    if isinstance(found, Call) or found.text.startswith("offset(") or not found.calculation.columns:
        raise InputError(f"In {quoted(text)}, by= takes a covariate or a factor, as in by=x or by=C(sex).")
    return found


def _columns(
    nodes: list[ast.expr], numbers: tuple[int, ...], text: str, restore: Callable[[str], str]
) -> tuple[str, ...]:
    names = [each.value if isinstance(each, ast.Constant) else dotted_name(each) for each in nodes]
    if len(names) not in numbers or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{quoted(text)} in the formula must name {counted(numbers[0], 'column')}, and nothing else."
        )
    return tuple(restore(str(name)) for name in names)


def _options(
    keywords: list[ast.keyword], defaults: dict[str, Any], text: str, restore: Callable[[str], str]
) -> dict[str, Any]:
    options = {}
    for keyword in keywords:
        if keyword.arg is None or keyword.arg not in defaults:
            cure = suggestion(keyword.arg, defaults)
            raise InputError(f"{quoted(text)} in the formula has no option {quoted(keyword.arg)}. {cure}")
        value = ast.literal_eval(keyword.value)
        default = defaults[keyword.arg]
        value = (
            float(value) if type(value) is int and type(default) is float and abs(value) < 1e300 else value
        )
        if not isinstance(value, int | float | str) or (
            default is not None and type(value) is not type(default)
        ):
            like = "a number or quoted text" if default is None else f"a value like {default!r}"
            raise InputError(f"The option {keyword.arg} of {quoted(text)} takes {like}.")
        options[keyword.arg] = restore(value) if isinstance(value, str) else value
    return options
