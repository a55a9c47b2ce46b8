"""Which models can be searched on a plane of one shape parameter and one column."""

from collections.abc import Mapping, Sequence

from faintfit.models.components.parameters import NH, REDSHIFT
from faintfit.models.parameter import Parameter
from faintfit.models.parameter_set import HIGHEST_NORM, ParameterSet
from faintfit.models.table_component import TableComponent
from faintfit.models.terms import Term


def plane_names(term: Term, parameters: Mapping[str, Parameter]) -> list[str]:
    """One parameter of the emission and one column, where the term has such: free ones if any."""
    columns = [it for it in term.absorbing_names if parameters[it].sampling == NH.sampling]
    return [
        min(names, key=lambda name: parameters[name].held is not None)
        for names in (
            [it for it in term.emitting_names if it != REDSHIFT.name or term.emission.moved],
            columns,
        )
        if names
    ]


def plane_of(terms: Sequence[Term], parameters: ParameterSet) -> tuple[Parameter, Parameter] | None:
    """The shape parameter and the column, if there is one term and it has no other freedom."""
    if parameters.copies or terms[0].curve:
        return None
    term = terms[0]
    names = plane_names(term, parameters.all)
    is_table = isinstance(term.emission.component, TableComponent)
    plain = (
        len(names) == 2
        and parameters.all.keys() <= {*term.names, term.norm, REDSHIFT.name}
        and set(parameters.searched) <= set(names[is_table:])  # a table has too many kinks
        and parameters.all[term.norm].bounds == (0.0, HIGHEST_NORM)
        and not parameters.ties
    )
    return (parameters.all[names[0]], parameters.all[names[1]]) if plain else None
