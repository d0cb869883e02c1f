"""A few roads whose queues and equilibria can be worked out by hand.

`Driving.queue_smoothing`, `queue_learning_time`, the priority at merges and the default step were
chosen with networks like these in view, and with the smoothness of gradients in real cities.
"""

from dataclasses import replace

import numpy as np
import pytest

import firedrake_traffic as ft
from firedrake_traffic.streets.network import Signals, TurnRules

HOUR = (0, 1)
NO_CURVE = ft.Driving(delay_factor=0)


def line(*places):
    return [(x, 0) for x in places]


@pytest.mark.parametrize("piece", [0.5, 0.1])
def test_a_road_at_twice_its_capacity_queues_at_its_entry(roads, piece):
    town = roads((line(0, 5), 60, 1800), piece=piece)
    result = town.drive(town.trips(town.at(0), town.at(5), 3600, HOUR))
    assert result.mean_trip_minutes == pytest.approx(5 + 30, rel=0.05)
    assert result.final.links.peak_flow.max() == pytest.approx(1800, rel=0.02)


def test_a_queue_stands_before_its_bottleneck_and_takes_up_room(roads):
    town = roads((line(0, 4), 60, 3600), (line(4, 4.5), 60, 900), (line(4.5, 5), 60, 3600))
    seen = {}
    # Blurred times of arrival take 0.8 minutes off any such queue, which is 5.1% at 1,200 trips.
    trips = town.trips(town.at(0), town.at(5), 1400, HOUR)
    result = town.drive(trips, observer=lambda now: seen.update({round(now.time, 2): now.links}))
    assert result.mean_trip_minutes == pytest.approx(5 + 30 * 500 / 900, rel=0.05)
    # Two lanes that carry 900 an hour hold 2 × 133 − 900/18 vehicles a km, where 23 arrive.
    # After an hour 470 wait, of whom the bottleneck's first street has about 20.
    streets, slow = town.city.streets, seen[1.0].speed < 20
    assert streets.km[slow].sum() == pytest.approx(450 / (216 - 23), abs=0.3)
    assert np.all(streets.points[streets.tail[slow], 0] < 4.1)


def test_a_queue_that_spills_back_holds_up_those_who_turn_off(roads):
    ahead = (line(0, 3.25), 40, 3600), (line(3.25, 4), 40, 900)
    town, flows = roads(*ahead, ([(3, 0), (3, 1)], 40, 3600)), []
    trips = town.trips(town.at(0), [town.at(4), town.at(3, 1)], 3000, HOUR)
    side = town.street((3, 0), (3, 0.25))
    result = town.drive(trips, observer=lambda now: flows.append((now.time, now.links.flow[side])))
    assert np.interp([0.4, 0.8, 1.2], *np.transpose(flows)) == pytest.approx([900] * 3, rel=0.03)
    assert result.vehicles.imbalance < 1e-10


def two_routes(roads, **more):
    """Six minutes by a bridge of 900 an hour, or ten the long way round."""
    ends = (line(-1, 0), 60, 7200), (line(6, 7), 60, 7200)
    short = (line(0, 4), 60, 3600), (line(4, 4.5), 60, 900), (line(4.5, 6), 60, 3600)
    return roads(*ends, *short, ([(0, 0), (0, 2), (6, 2), (6, 0)], 60, 3600), **more)


def test_drivers_leave_a_queue_once_the_way_round_is_as_quick(roads):
    town = two_routes(roads)
    result = town.drive(town.trips(town.at(-1), town.at(7), 1800, HOUR))
    # The queue grows to four minutes in as many, and then both routes take twelve.
    assert result.mean_trip_minutes == pytest.approx(12 - 4 / 60 * 2, rel=0.08)
    assert result.final.links.volume[town.street((4, 0), (4.25, 0))] == pytest.approx(960, rel=0.1)


def test_a_shortcut_slows_everybody_as_braess_said(roads):
    ends = (line(-1, 0), 60, 7200), (line(4, 5), 60, 7200)
    upper = ([(0, 0), (0, 1), (1.5, 1)], 60, 3600), ([(1.5, 1), (2, 1)], 60, 1000)
    lower = ([(2, -1), (2.5, -1)], 60, 1000), ([(2.5, -1), (4, -1), (4, 0)], 60, 3600)
    slow = ([(2, 1), (4, 1), (4, 0)], 20, 3600), ([(0, 0), (0, -1), (2, -1)], 20, 3600)
    minutes = []
    for shortcut in ([], [([(2, 1), (2, -1)], 120, 3600)]):
        town = roads(*ends, *upper, *lower, *slow, *shortcut)
        minutes.append(
            town.drive(town.trips(town.at(-1), town.at(5), 1800, HOUR)).mean_trip_minutes
        )
    # The shortcut saves five minutes, until a queue of five stands at each of its two ends.
    assert minutes == pytest.approx([14, 19], rel=0.08)


def test_a_network_with_its_own_curve_has_no_other_limit(roads):
    def with_curve(network):
        return replace(network, delay_curve=np.tile([0.5, 2.0], (len(network.km), 1)))

    town = roads((line(0, 2), 60, 1000), change=with_curve)
    with pytest.warns(ft.TrafficWarning, match="unfinished"):
        links = town.drive(town.trips(town.at(0), town.at(2), 9000, (0, 3))).final.links
    street = town.street((1, 0), (1.25, 0))
    assert links.flow[street] == pytest.approx(3000, rel=1e-6)
    assert links.speed[street] == pytest.approx(60 / (1 + 0.5 * 3**2), rel=1e-6)


def test_a_volume_delay_function_of_ones_own(roads):
    town = roads((line(0, 2), 60, 1800))
    driving = ft.Driving(volume_delay=lambda load, factor, power: 1 / (1 - load / 2))
    result = town.drive(
        town.trips(town.at(0), town.at(2), 3600, (0, 4)), duration=5, driving=driving
    )
    assert result.mean_trip_minutes == pytest.approx(2 / (1 - 0.25), rel=0.01)


def block(roads, change):
    """Two minutes by the south and east sides of a block, or three by the others."""
    quick, slow = [(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]
    town = roads((quick, 60, 1800), (slow, 40, 1800), piece=1, change=change)
    return town, town.trips(town.at(0), town.at(1, 1), 900, HOUR)


def corner(network):
    """The segments into the south-east corner, and on from it."""
    ends = network.points[np.c_[network.tail, network.head]].reshape(-1, 4)
    return [np.flatnonzero((ends == way).all(axis=1)) for way in ([0, 0, 1, 0], [1, 0, 1, 1])]


@pytest.mark.parametrize(("hours", "minutes"), [(np.inf, 3), (0.5 / 60, 2.5), (2 / 60, 3)])
def test_turns_take_their_time_and_bans_are_kept(roads, hours, minutes):
    def with_rule(network):
        into, out = corner(network)
        rules = TurnRules(
            from_row=into, to_row=out, at=np.array([[1.0, 0]]), hours=np.array([hours])
        )
        return replace(network, turn_rules=rules)

    town, trips = block(roads, with_rule)
    assert town.drive(trips, driving=NO_CURVE).mean_trip_minutes == pytest.approx(minutes, rel=1e-4)


def test_a_signal_delays_as_webster_said(roads):
    def with_signal(network):
        timing = {"cycle_hours": np.array([1 / 40]), "green_share": np.array([0.5])}
        return replace(
            network, signals=Signals(row=corner(network)[0], at=np.array([[1.0, 0]]), **timing)
        )

    town, trips = block(roads, with_signal)
    wait = 1.5 * 0.5**2 / (2 * (1 - 0.5 * 0.5))
    assert town.drive(trips, driving=NO_CURVE).mean_trip_minutes == pytest.approx(
        2 + wait, rel=0.005
    )


@pytest.mark.parametrize(("toll", "minutes", "takings"), [(0.1, 2, 90), (0.5, 3, 0)])
def test_a_toll_is_paid_unless_the_way_round_costs_less(roads, toll, minutes, takings):
    def with_toll(network):
        return replace(network, toll_per_km=toll * np.isin(np.arange(8), corner(network)[0]))

    town, trips = block(roads, with_toll)
    result = town.drive(trips, driving=NO_CURVE)
    assert result.mean_trip_minutes == pytest.approx(minutes, rel=1e-4)
    assert result.measures["takings"] == pytest.approx(takings, abs=0.01)


def test_a_cost_for_distance_favours_the_short_way(roads):
    town = roads((line(0, 2), 30, 1800), ([(0, 0), (0, 1), (2, 1), (2, 0)], 80, 1800))
    trips = town.trips(town.at(0), town.at(2), 1)
    km = [
        town.drive(trips, duration=1, driving=ft.Driving(distance_cost=cost)).measures["vehicle_km"]
        for cost in (0, 0.3)
    ]
    assert km == pytest.approx([4, 2], rel=1e-3)


def test_a_ring_too_long_for_doubles_is_still_driven_the_short_way(roads):
    town = roads(([(0, 0), (20, 0), (20, 20), (0, 20), (0, 0)], 60, 1800), piece=4)
    trips = town.trips(town.at(0), [town.at(20, 16), town.at(4, 20)], 2)
    result = town.drive(trips, duration=5)
    assert result.vehicles.imbalance < 1e-10
    assert result.measures["vehicle_km"] == pytest.approx(36 + 24, rel=1e-4)


def four_car_parks(roads, turn=0.0, seed=None, spaces=(600,) * 4):
    def placed(*points):
        turned = np.array(points) @ [1, 1j] * np.exp(1j * turn)
        return np.c_[turned.real, turned.imag]

    def change(network):
        network = replace(network, points=placed(*network.points))
        if seed is None:
            return network
        rng = np.random.default_rng(seed)
        order, network = (
            rng.permutation(len(network.points)),
            network.take(rng.permutation(len(network.km))),
        )
        number = np.argsort(order)
        ends = {"tail": number[network.tail], "head": number[network.head]}
        return replace(network, points=network.points[order], **ends)

    sides = np.linspace(-1.2, 1.2, 7)
    lines = [[(x, -1.2), (x, 1.2)] for x in sides] + [[(-1.2, y), (1.2, y)] for y in sides]
    town = roads(*((each, 50, 500) for each in lines), piece=0.4, change=change)
    corners = [town.at(*point) for point in placed((1.2, 0), (0, 1.2), (-1.2, 0), (0, -1.2))]
    points = placed((0.8, 0.4), (-0.4, 0.8), (-0.8, -0.4), (0.4, -0.8))
    parks = [ft.CarPark(f"P{n}", tuple(points[n]), spaces[n]) for n in range(4)]
    trips = town.trips(corners, town.at(0), 2000, (0, 0.5))
    return town.drive(trips, duration=1.5, parking=ft.Parking(car_parks=parks))


def test_like_car_parks_are_used_alike_however_the_city_is_ordered_or_turned(roads):
    usual = four_car_parks(roads)
    assert [park.arrivals for park in usual.car_parks] == pytest.approx([500] * 4, rel=1e-6)
    for other in (four_car_parks(roads, seed=1), four_car_parks(roads, turn=0.7)):
        assert other.door_to_door_hours == pytest.approx(usual.door_to_door_hours, rel=1e-6)
    more = [four_car_parks(roads, spaces=600 + 300 * row) for row in np.eye(4)[:3]]
    changes = [each.door_to_door_hours - usual.door_to_door_hours for each in more]
    assert changes == pytest.approx([changes[0]] * 3, rel=1e-4)
