"""Cases for the tests, made to hold every awkward feature."""

from dataclasses import replace
from math import inf
from random import Random

from tieline import Area, Case, Storage, Tie, Unit, load_case


def random_unit(random, name):
    pmin = random.choice([0.0, random.uniform(-20, 60)])
    pmax = pmin + random.choice([0.0, *(random.uniform(30, 300) for _ in range(6))])
    kind = random.randrange(6)
    if kind == 0:
        megawatts = sorted(random.sample(range(-40, 400, 10), 4))
        slopes, points = sorted(random.uniform(5, 45) for _ in range(3)), [(megawatts[0], 50.0)]
        for at, slope in zip(megawatts[1:], slopes, strict=True):
            points.append((at, points[-1][1] + slope * (at - points[-1][0])))
        return Unit(name, pmin, pmax, points=tuple(points))
    c1 = random.choice([20.0, random.uniform(-5, 40), random.uniform(10, 40)])
    c2 = 0.0 if kind <= 2 else random.uniform(0.002, 0.08)
    return Unit(name, pmin, pmax, c2, c1, random.uniform(-50, 900))


def random_tie(random, start, end):
    limit = random.choice([inf, 0.0, *(random.uniform(5, 200) for _ in range(6))])
    reverse = random.choice([None, None, None, 0.0, random.uniform(5, 100)])
    return Tie(start, end, limit, reverse, random.choice([0.0, 0.0, 0.0, random.uniform(0, 3)]))


def random_case(seed, areas=None):
    """Feasible by construction, with parallel ties, islands and areas without units or ties."""
    random = Random(seed)
    names = [f"A{number}" for number in range(areas or random.randint(2, 12))]
    pairs = [random.sample(names, 2) for _ in range(random.randint(1, 2 * len(names)))]
    ties = [random_tie(random, *pair) for pair in pairs]
    demand = dict.fromkeys(names, 0.0)
    for tie in ties:
        flow = random.uniform(max(tie.lower, -50), min(tie.upper, 50))
        demand[tie.from_area] -= flow
        demand[tie.to_area] += flow
    made = []
    for number, name in enumerate(names):
        count = random.randint(0 if number else 2, 5)
        units = tuple(random_unit(random, f"{name}.{each}") for each in range(count))
        output = sum(random.uniform(unit.pmin, unit.pmax) for unit in units)
        made.append(Area(name, demand[name] + output, units))
    return Case(tuple(made), tuple(ties), f"random-{seed}")


def over_periods(case, periods, seed=0):
    """The case with a demand profile, ramps, a windy unit, storage and a dear last resort."""
    random = Random(seed)
    areas = []
    for area in case.areas:
        demand = tuple(area.demand + random.uniform(-40, 40) for _ in range(periods))
        units = [replace(unit, ramp_up=25.0, ramp_down=40.0) for unit in area.units]
        wind = tuple(random.random() for _ in range(periods))
        units += [Unit("wind", 0, 60, availability=wind), Unit("backstop", -200, 200, 0.4, 25)]
        store = Storage("battery", 80, 25, 0.81, initial=20, final=30)
        areas.append(Area(area.name, demand, tuple(units), (store,)))
    return replace(case, areas=tuple(areas), periods=periods)


def narrow_ren_118():
    case = load_case("ren-118")
    return replace(case, ties=(replace(case.ties[0], limit=40.0),))


def short_group(sign=1):
    """West and centre can each balance with their ties, but together lack 30 MW (or spill it)."""

    def area(name, demand, pmax):
        low, high = sorted((0, sign * pmax))
        return Area(name, sign * demand, (Unit(f"{name} 1", low, high, 0.01, 10),))

    areas = (area("west", 150, 100), area("centre", 130, 100), area("east", 100, 900))
    return Case(areas, (Tie("west", "centre", 200), Tie("centre", "east", 50)), "group")
