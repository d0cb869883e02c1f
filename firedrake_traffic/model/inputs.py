"""What describes a city and its traffic. Units are km, hours and vehicles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, TypeAlias

from ufl.core.expr import Expr

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry

    from firedrake_traffic.model.terms import Terms
    from firedrake_traffic.streets.medium import StreetMedium
    from firedrake_traffic.streets.trips import Trips

#: A number, a ``Function`` or any scalar UFL expression on the city's mesh.
Field: TypeAlias = float | Expr
#: The desired speed, from the density, the free speed and the jam density.
SpeedLaw: TypeAlias = Callable[[Expr, Expr, Expr], Expr]


def greenshields(density: Expr, max_speed: Expr, max_density: Expr) -> Expr:
    """The paper's law: speed falls linearly to zero at the jam density."""
    return max_speed * (1 - density / max_density)


@dataclass(frozen=True, eq=False)
class City:
    """A triangle mesh in km, and the street network as a porous medium.

    Boundaries tagged ``limit`` let vehicles out. Drivers head for, and leave
    through, those tagged ``exits``. Every other boundary is a wall.
    """

    mesh: MeshGeometry
    _: KW_ONLY
    #: The share ε of the land that is street, in (0, 1].
    porosity: Field = 0.6
    block_size: Field = 0.25
    #: K in km², and F. Both follow from the porosity and block size if absent.
    permeability: Field | None = None
    forchheimer: Field | None = None
    limit: Sequence[int] = (1,)
    exits: Sequence[int] = ()
    #: Real streets, upscaled to this mesh. They take the place of the porosity.
    streets: StreetMedium | None = None


@dataclass(frozen=True)
class Destination:
    """Where drivers want to be.

    Destinations without a ``share`` are alternatives: drivers go to the best.
    With shares, which sum to 1, each has its own group of drivers.
    """

    at: tuple[float, float] = (0.0, 0.0)
    _: KW_ONLY
    radius: float = 0.3
    share: float | None = None
    name: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Traffic:
    """How drivers move, and how many are on the road at the start."""

    #: "porous", "aw-rascle", "aw-rascle-relaxed", "payne-whitham",
    #: "kerner-konhauser", "euler", or one's own choice of terms.
    model: str | Terms = "porous"
    speed_law: SpeedLaw = greenshields
    max_speed: Field = 50.0
    #: Vehicles per km² of street in a standing jam.
    max_density: float = 2000.0
    diffusion: Field = 1.25
    viscosity: Field = 3.6e-8
    relaxation_time: Field = 0.009
    #: c² of the Aw-Rascle pressure P = c²ρ.
    pressure: Field = 0.01
    #: c₀ of the isotropic pressure P = c₀²ρ, in km/h.
    sound_speed: Field = 15.0
    #: Vehicles per km² of street.
    initial_density: Field = 0.0
    initial_velocity: tuple[Field, Field] = (0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Routing:
    """How drivers find their way."""

    #: η in hours: routes that differ by less than this are blended.
    smoothing: float = 0.02
    #: Hours between route updates; 0 updates in every stage. By default 0.01
    #: under the bounded scheme and 0 under the paper's.
    interval: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand:
    """Vehicles that set off during the run."""

    #: Vehicles an hour per km² of buildings, or of land if ``per_land`` is set
    #: or the city has no buildings.
    rate: Field = 0.0
    per_land: bool = False
    #: (time, factor) pairs, joined by straight lines and level beyond the ends.
    profile: Sequence[tuple[float, float]] = ((0.0, 1.0),)
    #: Whether long trips put people off, by the factor 1 − φ/φmax.
    elastic: bool = False
    #: Whether that factor keeps its value at the start, as it must when policies are compared.
    frozen: bool = False
    #: On real streets: a table of trips for each purpose.
    trips: Sequence[Trips] = ()


@dataclass(frozen=True)
class CarPark:
    """A named car park, which takes cars from the streets within ``radius``.

    The radius is 0.25 km if none is given, and always covers a cell or two. ``spaces`` and
    ``price`` may be ``AdjFloat`` controls.
    """

    name: str
    at: tuple[float, float]
    spaces: float
    _: KW_ONLY
    price: float = 0.0
    radius: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Parking:
    """Where vehicles leave the road. Unlimited unless ``spaces`` or ``car_parks`` are given."""

    #: κ, per hour. With limited spaces it is the rate where there are plenty, and 120 if absent.
    rate: Field | None = None
    #: Kerbside spaces per km² of land, and their price for a visit.
    spaces: Field | None = None
    price: Field = 0.0
    car_parks: Sequence[CarPark] = ()
    #: (start time, field) pairs: each field is added to all prices until the next starts.
    surcharges: Sequence[tuple[float, Field]] = ()
    #: The share of the spaces taken at the start.
    occupied: Field = 0.0
    #: Mean hours until a space is given up; never if absent.
    stay: float | None = None
    #: Free spaces per km² at which the parking rate has halved.
    scarcity: Field = 300.0
    #: Whether drivers head for free spaces, or for the destination regardless.
    choice: bool = True
    #: Hours of cost by which a place loses a factor e of its appeal; η if absent.
    choice_smoothing: float | None = None
    #: Speed of the trip from the parking place to the destination, in km/h.
    onward_speed: Field = 5.0
    #: Money per hour, which turns prices into time.
    value_of_time: Field = 15.0

    @property
    def limited(self) -> bool:
        """Whether parking can fill."""
        return self.spaces is not None or len(self.car_parks) > 0

    @property
    def rate_or_default(self) -> Field:
        """κ."""
        if self.rate is None:
            return 120.0 if self.limited else 0.0
        return self.rate


@dataclass(frozen=True, kw_only=True)
class Emissions:
    """Grams of CO₂ an hour from one vehicle, as a polynomial in its speed in km/h.

    The default is the average petrol car of the UK Department for Transport's TAG Data Book
    (table A1.3.8, litres per km at 10 to 130 km/h), at 2,310 g of CO₂ a litre.
    """

    #: From the constant term, which is idling, upwards.
    coefficients: Sequence[float] = (1044.0, 221.87, -2.5273, 0.016738)


@dataclass(frozen=True, eq=False)
class Model:
    """A city with everything that happens in it."""

    city: City
    _: KW_ONLY
    destinations: Sequence[Destination] = (Destination(),)
    traffic: Traffic = Traffic()
    routing: Routing = Routing()
    demand: Demand = Demand()
    parking: Parking = Parking()
    emissions: Emissions = Emissions()
