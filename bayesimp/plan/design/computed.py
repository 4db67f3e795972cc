"""Columns that the sweep computes from the others: terms, splines, derivations and filters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesimp.errors import InputError
from bayesimp.formula.bases import BASES, SMOOTH
from bayesimp.formula.expressions import Expression, Lookup, apply
from bayesimp.formula.factors import Factor, Sample
from bayesimp.formula.recipes import Recipe, Term, build_design, split
from bayesimp.numerics.subsamples import fixed_generator
from bayesimp.plan.design.analysis_terms import AnalysisTerms, analysis_terms
from bayesimp.plan.design.layout import Extra, Role
from bayesimp.spec.preset import Preset
from bayesimp.structure.constraints import applies_flag, holds
from bayesimp.structure.dependents.passive import in_sweep, passive_predictors
from bayesimp.structure.log import rows_named
from bayesimp.structure.rules import flags
from bayesimp.structure.shape import MOST_SCALE_POINTS
from bayesimp.structure.variables import Variables

_SPLINE_PIECES = 8


@dataclass(eq=False)
class Computed:
    """The recipes make one column for each of `extras`, in order. Keys are positions."""

    variables: Variables
    recipes: list[Recipe] = field(default_factory=list)
    constants: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    extras: list[Extra] = field(default_factory=list)
    formulas: dict[int, frozenset[object]] = field(default_factory=dict)  # positions and terms
    requested: dict[int, set[str]] = field(default_factory=dict)  # terms that only it uses
    filters: dict[int, int] = field(default_factory=dict)  # the extra that says where it applies
    masked: dict[int, int] = field(default_factory=dict)  # the extra that is NaN elsewhere
    analysis: AnalysisTerms | None = None

    @cached_property
    def flags(self) -> dict[int, np.ndarray]:
        return flags(self.variables)

    @cached_property
    def sample(self) -> Lookup:
        """The table, roughly completed, from which scales and knots are learned."""
        variables, generator = self.variables, fixed_generator()
        cells = {
            position: generator.choice(variables.column(position).observed, len(rows))
            for position, rows in variables.holes.items()
        }
        lookup = variables.lookup(cells)
        return lambda position: self.flags[position] if position < 0 else lookup(position)

    @property
    def final(self) -> Sample:
        """The same with filters and derivations applied, as a formula sees it."""

        def values(used: int) -> np.ndarray:
            raw = self.variables.constraints.raw(Expression(column=used))
            return self.variables.evaluate(raw, self.sample)

        return Sample(values, lambda used: np.unique(values(used)[np.isfinite(values(used))]))

    def add(
        self, recipe: Recipe, constants: tuple, names: list[str], terms: list[str], role: Role
    ) -> None:
        raw = [
            replace(f, expression=self.variables.constraints.raw(f.expression))
            for f in recipe.factors
        ]
        self._add_raw(Recipe(tuple(raw), recipe.products), constants, names, terms, role)

    def _add_raw(
        self, recipe: Recipe, constants: tuple, names: list[str], terms: list[str], role: Role
    ) -> None:
        with np.errstate(all="ignore"):
            matrix = recipe.evaluate(np, self.sample, constants, len(self.variables.table))
        self.recipes.append(recipe)
        self.constants.append(constants)
        for values, product, name, term in zip(
            matrix.T, recipe.products, names, terms, strict=True
        ):
            inputs = frozenset().union(*(recipe.factors[f].expression.columns for f, _ in product))
            known = np.isfinite(values) & ~self.variables.unknown(inputs)
            self.extras.append(Extra(name, term, role, inputs, values, known))

    def add_one(self, raw: Expression, name: str, role: Role) -> int:
        self._add_raw(Recipe((Factor(raw),), (((0, 0),),)), (np.zeros(0),), [name], [name], role)
        return len(self.extras) - 1


def computed_columns(variables: Variables, preset: Preset) -> Computed:
    computed, constraints = Computed(variables), variables.constraints
    labels = variables.table.labels
    for position in constraints.derived:
        meaning = in_sweep(variables, constraints.meanings[position])
        computed.add_one(meaning, str(labels[position]), Role.DERIVED)
    for name, value in passive_predictors(variables):
        computed.add_one(value, name, Role.DERIVED)
    for position in filter(constraints.filters.__contains__, variables.positions):
        _add_filter(computed, position)
    for position in variables.holes:
        model = variables.specification.model(position)
        if model.formula is not None:
            _add_formula(computed, position, model.formula)
        additive = (model.estimator or preset.continuous.estimator) == "gam"
        if additive and not variables.column(position).categorical:
            _add_splines(computed, position)
    if variables.specification.analysis is not None:
        _add_analysis(computed)
    return computed


def _add_analysis(computed: Computed) -> None:
    """Its terms predict every column that they do not depend on."""
    computed.analysis = analysis = analysis_terms(computed.variables, computed.final)
    present = {(extra.name, extra.term) for extra in computed.extras if extra.role is Role.TERM}
    if new := [i for i in analysis.shared if (analysis.names[i], analysis.terms[i]) not in present]:
        recipe = replace(analysis.recipe, products=tuple(analysis.recipe.products[i] for i in new))
        names, terms = [analysis.names[i] for i in new], [analysis.terms[i] for i in new]
        computed._add_raw(recipe, analysis.constants, names, terms, Role.TERM)
        for extra in computed.extras[-len(new) :]:
            _require_finite(computed.variables, extra, "the analysis")
    for position in computed.variables.holes:
        computed.requested.setdefault(position, set()).update(
            analysis.terms[i] for i in analysis.shared
        )


def _add_filter(computed: Computed, position: int) -> None:
    variables = computed.variables
    label, written = variables.table.labels[position], variables.constraints.filters[position]
    applies = holds(variables.constraints.raw(written))
    computed.filters[position] = computed.add_one(applies, f"{label}[applies]", Role.DERIVED)
    masked = apply("where", applies, Expression(column=position), apply("log", -1.0))
    computed.masked[position] = computed.add_one(masked, str(label), Role.HIDDEN)
    # Where answers turn up as often under a missing filter as under a known one, the lack of an
    # answer is evidence about the filter. Where they don't, it is only the questionnaire's routing.
    answered = computed.flags[applies_flag(position)] > 0
    unknown = variables.unknown(applies.columns)
    if (
        0 < unknown.sum() < len(unknown)
        and answered[unknown].mean() > answered[~unknown].mean() / 2
    ):
        name = f"{label}[answered]"
        computed.add_one(
            apply("greater", Expression(column=applies_flag(position)), 0.0), name, Role.TERM
        )
        for used in variables.constraints.inputs(written):
            computed.requested.setdefault(used, set()).add(name)


def formula_terms(variables: Variables, position: int, formula: str) -> list[Term]:
    """Of a column's imputation formula. `.` stands for the columns that may predict it."""
    label, raw = variables.table.labels[position], variables.constraints.raw
    where = f"the formula of {label!r}"
    others = [p for p in variables.positions if position not in raw(Expression(column=p)).columns]
    response, terms = split(formula, variables.table, where, others)
    if response is not None and response.text != str(label):
        raise InputError(f"Give {where} as a right-hand side only, such as 'age * type'.")
    # Predictors are centred, so there is an intercept whatever the formula says.
    return [(), *filter(None, terms)]


def _add_formula(computed: Computed, position: int, formula: str) -> None:
    variables = computed.variables
    table, constraints = variables.table, variables.constraints
    where = f"the formula of {table.labels[position]!r}"
    terms = formula_terms(variables, position, formula)

    design = build_design(terms, table, computed.final, where)
    _require_usable(variables, position, _raw_columns(variables, design.recipe), where)
    plain = {str(table.labels[p]): p for p in variables.positions if p not in constraints.meanings}
    bare = {t[0].text for t in terms if len(t) == 1 and t[0].is_name}.intersection(plain)
    computed.formulas[position] = frozenset(plain[t] if t in bare else t for t in design.terms[1:])
    present = {(extra.name, extra.term) for extra in computed.extras if extra.role is Role.TERM}
    new = [
        i
        for i, named in enumerate(zip(design.names, design.terms, strict=True))
        if i and named[1] not in bare and named not in present
    ]
    if new:
        recipe = replace(design.recipe, products=tuple(design.recipe.products[i] for i in new))
        names, owners = [design.names[i] for i in new], [design.terms[i] for i in new]
        computed.add(recipe, design.constants, names, owners, Role.TERM)
        for extra in computed.extras[-len(new) :]:
            _require_finite(variables, extra, where)


def _raw_columns(variables: Variables, recipe: Recipe) -> frozenset[int]:
    raw = (variables.constraints.raw(factor.expression) for factor in recipe.factors)
    return frozenset().union(*(expression.columns for expression in raw))


def _require_usable(variables: Variables, position: int, used: frozenset[int], where: str) -> None:
    table = variables.table
    if position in used:
        raise InputError(
            f"{table.labels[position]!r} can't predict itself. Take it out of {where}."
        )
    filled = {*variables.positions, *variables.selection.constants, *variables.constraints.derived}
    for other in used - filled:
        if table.count_missing(other):
            raise InputError(
                f"{table.labels[other]!r} has missing cells and is not imputed, so {where} can't "
                "use it. Take it out of the formula, or out of ignore."
            )


def _require_finite(variables: Variables, extra: Extra, where: str) -> None:
    bad = ~np.isfinite(extra.values) & ~variables.unknown(extra.inputs)
    if bad.any() and not extra.inputs.intersection(variables.constraints.filters):
        raise InputError(
            f"{extra.name} in {where} is not finite in {rows_named(bad)}. Look for a logarithm "
            "or a division that meets zero or a negative number."
        )


def _add_splines(computed: Computed, position: int) -> None:
    variables = computed.variables
    for other, shape in variables.selection.shapes.items():
        column, term = variables.column(other), f"s({variables.table.labels[other]})"
        in_model = other in computed.formulas.get(position, [other])
        if (
            other == position
            or not in_model
            or column.categorical
            or shape.distinct <= MOST_SCALE_POINTS
        ):
            continue
        computed.requested.setdefault(position, set()).add(term)
        if all(extra.term != term for extra in computed.extras):
            pieces = range(_SPLINE_PIECES)
            recipe = Recipe(
                (Factor(Expression(column=other), SMOOTH),), tuple(((0, i),) for i in pieces)
            )
            constants = (BASES[SMOOTH].learn(column.observed, _SPLINE_PIECES),)
            names = [f"{term}[{i + 1}]" for i in pieces]
            computed.add(recipe, constants, names, [term] * len(names), Role.SMOOTH)
