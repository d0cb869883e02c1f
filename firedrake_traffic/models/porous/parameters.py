"""A model with symbols in place of its numbers and fields, and the values of those symbols."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Real
from operator import is_
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import AdjFloat, no_annotations
from ufl.core.expr import Expr

from firedrake_traffic.engine.blocks import combine
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.parameters import as_function, as_number
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.symbols import Bundle, Uniform
from firedrake_traffic.model.inputs import Field, Model
from firedrake_traffic.model.parameters import ROUNDING, declarations, map_leaves
from firedrake_traffic.models.porous.groups import groups_of, shares_of
from firedrake_traffic.models.porous.places import Places
from firedrake_traffic.solver.places import footprints


def is_plain(value: Any) -> bool:
    """Whether a value is a number that cannot be a control."""
    return isinstance(value, Real) and not isinstance(value, AdjFloat)


class Parameters:
    """What the equations are written in. Numbers stay numbers, which costs no memory traffic."""

    def __init__(self, grid: Grid, model: Model, jam_threshold: float) -> None:
        self.grid = grid
        self.numbers: dict[Expr, Any] = {}
        #: How to get each symbol's rows as P1 Functions. It is called in each run, and is taped.
        self.fields: dict[Expr, Callable[[], list[fd.Function]]] = {}
        self.jam_threshold = self.symbol(jam_threshold)
        self.terms = model.traffic.terms
        tables = model.city, model.traffic, model.routing, model.demand
        self.city, self.traffic, self.routing, self.demand = map(self._symbolic, tables)
        self._add_groups(model)
        self._add_parking(model)
        self.own_parts = [*map(self._symbolic, model.parts)]
        built_in = self.traffic, self.demand, self.parking, self._symbolic(model.emissions)
        self.parts = [*built_in, *self.own_parts]

    def _add_groups(self, model: Model) -> None:
        groups = groups_of(model.destinations)
        self.groups, self.places = len(groups), Places(self.grid, model, groups)
        leaders = [group[0] for group in groups]
        self.profiles = [model.demand.profile if d.profile is None else d.profile for d in leaders]
        self.share = self._for_groups([d.share for d in leaders], shares_of)
        self.equal_share = self.symbol(1 / self.groups) if self.groups > 1 else 1

        has_buildings = self.values(model.city.porosity).min(initial=1) < 1 - ROUNDING
        per_building = any(self.grid.comm.allgather(has_buildings)) and not model.demand.per_land
        land = 1 - self.symbol(float(per_building)) * self.city.porosity
        #: A group's trips an hour per km² of land, before its profile.
        self.origins = self.share * land * self.demand.rate
        if any(each.origins is not None for each in leaders):
            own = self._for_groups([0.0 if d.origins is None else d.origins for d in leaders])
            shared = self._for_groups([float(d.origins is None) for d in leaders])
            self.origins = own + shared * self.origins

    def _add_parking(self, model: Model) -> None:
        given = model.parking
        self.limited = given.limited
        # With exits, drivers have no other aim.
        self.chooses = given.limited and given.choice and not model.city.exits
        complete = replace(
            given,
            rate=given.rate_or_default,
            spaces=0.0 if given.spaces is None else given.spaces,
            choice_smoothing=given.choice_smoothing or model.routing.smoothing,
        )
        parking = self._symbolic(complete)
        #: The field that the period's surcharge is given to.
        self.surcharge = ufl.Coefficient(self.grid.space)
        parks, self.footprints = given.car_parks, footprints(self.grid, given.car_parks)

        def spread(priced: bool) -> list[fd.Function]:
            number = partial(as_number, self.grid)
            weights = [number(p.spaces) * (number(p.price) if priced else 1) for p in parks]
            return [combine(self.grid, weights, self.footprints)]

        self.garage_spaces = self._field(partial(spread, False))
        self.garage_takings = self._field(partial(spread, True))
        self.kerb_spaces = parking.spaces
        spaces = self.kerb_spaces + self.garage_spaces if given.limited else None
        self.parking = replace(parking, spaces=spaces)

    def program(self) -> Program:
        """A new program for this model's groups."""
        return Program(self.grid, self.groups)

    def symbol(self, field: Field) -> Any:
        """A new symbol that stands for a number or a field."""
        return self._for_groups([field])

    def function(self, field: Field) -> fd.Function:
        """Any field as a P1 Function, by taped operations."""
        return as_function(self.grid, field)

    @no_annotations
    def values(self, field: Field) -> np.ndarray:
        """A field's values at the owned nodes."""
        return self.function(field).dat.data_ro

    def _for_groups(self, fields: Sequence[Any], convert: Callable[..., Any] = list) -> Expr:
        """A symbol for a value of each group, or for a single value that they share."""
        if all(each is None or is_plain(each) for each in fields):
            symbol = Uniform(self.grid.mesh, len(fields))
            self.numbers[symbol] = np.array(convert(fields), dtype=float)
            return symbol
        return self._field(lambda: [*map(self.function, convert(fields))], len(fields))

    def _field(self, source: Callable[[], list[fd.Function]], groups: int = 1) -> Expr:
        bundle = Bundle(self.grid.mesh, {"value": groups}, value=())
        self.fields[bundle.symbol] = source
        return bundle["value"]

    def _symbolic(self, table: Any) -> Any:
        """A copy with a symbol for each of its parameters."""
        symbolic = copy(table)
        for each in declarations(table):
            if each.parameter.is_control and not each.parameter.in_time:
                symbols = map_leaves(self.symbol, getattr(table, each.name))
                # A user's __post_init__ is for numbers, so it must not be called again.
                object.__setattr__(symbolic, each.name, symbols)
        return symbolic


class Profile:
    """The factor g of each group's demand, at the start and at the end of a step.

    It is linear in the factors of the profiles, so each that is a control adds one term.
    """

    def __init__(self, p: Parameters) -> None:
        given = [factor for profile in p.profiles for _, factor in profile]
        controls = list({id(each): each for each in given if not is_plain(each)}.values())

        def term(weigh: Callable[[Any], float]) -> list[np.ndarray]:
            return [np.array([(t, weigh(f)) for t, f in pairs], float).T for pairs in p.profiles]

        self._terms = [term(lambda factor: factor if is_plain(factor) else 0)]
        self._terms += [term(partial(is_, control)) for control in controls]
        self._weights = [[Uniform(p.grid.mesh, p.groups) for _ in (0, 1)] for _ in self._terms]
        symbols = list(zip([1, *map(p.symbol, controls)], self._weights, strict=True))
        self.factors = [sum(symbol * weights[end] for symbol, weights in symbols) for end in (0, 1)]

    def schedule(self, times: Sequence[float]) -> list[dict[Expr, Any]]:
        """The values of its symbols in each step between these times."""
        steps: list[dict[Expr, Any]] = [{} for _ in times[1:]]
        for term, (start, end) in zip(self._terms, self._weights, strict=True):
            weights = np.transpose([np.interp(times, *profile) for profile in term])
            for number, step in enumerate(steps):
                step[start], step[end] = weights[number], weights[number + 1]
        return steps
