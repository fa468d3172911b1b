"""Small cases that tests write for themselves."""

import importlib.util
import random
import textwrap
from pathlib import Path

import pytest

import parkopt
from parkopt.engine import bundled

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the validation data is not beside this checkout")

# A loop A -> B -> A. The curb on AB is cheap and short of spaces; the garage at B is dear and never full.
TWO_LOTS = {
    "case.toml": """
        format = 1
        name = "Two lots"
        model = "parking_equilibrium"
        currency = "EUR"
        [parameters]
        search_slowdown = 2.0
        garage_search_min = 0.0
        [scenarios.reference]
        [scenarios.pricing]
        curb_pricing = "market"
    """,
    "nodes.csv": """
        node_id,x,y
        A,0,0
        B,500,0
    """,
    "links.csv": """
        link_id,from_node,to_node,length_km,free_flow_min,capacity_vph,bpr_b,bpr_power
        AB,A,B,0.5,1,1000,0,4
        BA,B,A,0.5,1,1000,0,4
    """,
    "parking.csv": """
        lot_id,kind,link_id,node_id,spaces,fee_per_h
        curb,curb,AB,,40,1
        garage,garage,,B,500,4
    """,
    "classes.csv": """
        class_id,value_of_time_per_h,stay_h
        all,20,1
    """,
    "demand.csv": """
        origin,destination,class_id,trips
        A,B,all,100
    """,
    "walk.csv": """
        lot_id,destination,walk_min
        curb,B,2
        garage,B,3
    """,
}


def write_case(folder, base=TWO_LOTS, **changes):
    """`base` with files replaced: links="..." stands for links.csv, toml for case.toml, and None removes one."""
    folder.mkdir(parents=True, exist_ok=True)
    files = base | {"case.toml" if name == "toml" else f"{name}.csv": text for name, text in changes.items()}
    for name, text in files.items():
        if text is not None:
            (folder / name).write_text(textwrap.dedent(text).strip() + "\n", encoding="utf-8")
    return folder


def shared_tool(name):
    spec = importlib.util.spec_from_file_location(name, SHARED / "tools" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def random_town(folder, seed):
    """A ring with chords, and every awkward feature at once: parallel and instant links, tolls, empty lots,
    a dead end, a closed node, through traffic, restricted lots, and flows from tens to tens of thousands."""
    chance = random.Random(seed)
    count, scale = chance.randint(3, 12), chance.choice([1, 1, 10, 300])
    pairs = [(n, (n + 1) % count) for n in range(count)]
    pairs += [tuple(chance.sample(range(count), 2)) for _ in range(chance.randint(0, 2 * count))]
    pairs += [
        (chance.randrange(count), "end"),
        ("zone", chance.randrange(count)),
        (chance.randrange(count), "zone"),
    ]
    links = [
        (
            f"l{n}", tail, head, round(chance.uniform(0.05, 0.6), 3),
            0 if n >= count and chance.random() < 0.1 else round(chance.uniform(0.2, 2), 3),
            scale * chance.choice([60, 150, 600]), chance.choice([0, 0.15, 0.15, 1]), chance.choice([0, 1, 1.5, 4, 4]),
            chance.choice([0, 0, 0, 0.5]),
        )
        for n, (tail, head) in enumerate(pairs)
    ]  # fmt: skip
    lots = [
        (f"c{name}", "curb", name, "", scale * chance.choice([0, 2, 5, 10, 20]), chance.choice([0, 1, 2]),
         chance.choice(["", "", 2]), chance.choice(["", "", "", "poor"]))
        for name, _, _, _, minutes, *_ in links
        if minutes and chance.random() < 0.6
    ]  # fmt: skip
    garages = [
        (f"g{n}", "garage", "", node, scale * chance.randint(20, 60), chance.choice([2, 3, 6]), "", "")
        for n, node in enumerate([chance.randrange(count), chance.choice([*range(count), "zone"])])
    ]
    origins, destinations = [*chance.sample(range(count), 2), "zone"], chance.sample(range(count), 2)
    journeys = [(o, d, c, chance.random()) for o in origins for d in destinations for c in ("poor", "rich")]
    load = chance.uniform(0.3, 0.99) * sum(garage[4] for garage in garages) / sum(journey[3] for journey in journeys)
    demand = [(*journey[:3], journey[3] * load) for journey in journeys]
    demand.append((origins[0], chance.choice([*destinations, "zone"]), "through", scale * chance.randint(0, 80)))

    def table(header, rows):
        return "\n".join([header, *(",".join(map(str, row)) for row in rows)])

    return write_case(
        folder,
        toml="""
            model = "parking_equilibrium"
            [scenarios.reference]
            [scenarios.curb_pricing]
            curb_pricing = "market"
            target_occupancy = 0.85
            fee_floor_per_h = 0.5
            [scenarios.garage_pricing]
            garage_pricing = "market"
            [scenarios.pricing]
            curb_pricing = "market"
            garage_pricing = "market"
            [scenarios.optimum]
            system_optimum = true
        """,
        nodes=table("node_id,through", [(node, node != "zone") for node in [*range(count), "end", "zone"]]),
        links=table("link_id,from_node,to_node,length_km,free_flow_min,capacity_vph,bpr_b,bpr_power,toll", links),
        parking=table("lot_id,kind,link_id,node_id,spaces,fee_per_h,max_stay_h,classes", lots + garages),
        classes="class_id,value_of_time_per_h,stay_h,parks\npoor,10,3,true\nrich,45,1,true\nthrough,20,0,false",
        demand=table("origin,destination,class_id,trips", demand),
        walk=table(
            "lot_id,destination,walk_min",
            [(lot[0], d, round(chance.uniform(0.5, 10), 2)) for lot in lots + garages for d in destinations],
        ),
    )


def edited(case, model, folder, *swaps, source=None):
    """The case with a copy of a model file, in which each old text is replaced by the new."""
    text = (source or bundled.models()[model]).read_text(encoding="utf-8")
    for old, new in swaps:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    (folder / "mine.py").write_text(text, encoding="utf-8")
    return parkopt.load_case(case, folder / "mine.py")


TWO_BLOCKS = {
    "case.toml": """
        model = "city_day"
        [parameters]
        walk_detour = 1.0
    """,
    "parking.csv": "lot_id,x,y,spaces,zone\nnear,0,0,20,A\nfar,160,0,40,",
    "fees.csv": "zone,start,end,fee_per_h\nA,08:00,09:00,3\nA,09:00,10:00,1",
    "classes.csv": "class_id,mean_stay_min\nall,60",
    "destinations.csv": "destination,x,y\nshops,0,0",
    "demand.csv": "destination,class_id,start,trips\nshops,all,08:00,30\nshops,all,09:00,10",
}


def random_day(folder, seed, load):
    """A city day with time limits, closed hours, a garage, a lot for residents, and a band that ends within the day."""
    chance = random.Random(seed)
    lots = [
        f"c{n},curb,{chance.randint(0, 500)},{chance.randint(0, 200)},{chance.randint(5, 25)},{'AB'[n % 2]},,"
        f"{chance.choice(['', 1, 2])},{['', '', '10:00-11:00'][n % 3]},{'residents' * (n == 4)}"
        for n in range(7)
    ]
    demand = [
        f"d{n},{name},{hour:02d}:00,{load * trips * chance.uniform(0.3, 1.7):.2f}"
        for n in range(3)
        for name, trips in (("shoppers", 14), ("workers", 3), ("residents", 1))
        for hour in range(8, 13)
    ]
    return write_case(
        folder,
        {"case.toml": 'model = "city_day"'},
        parking="\n".join(
            ["lot_id,kind,x,y,spaces,zone,fee_per_h,max_stay_h,closed,classes", *lots, "g,garage,250,100,50,,3,,,"]
        ),
        fees="zone,start,end,fee_per_h\nA,08:00,11:00,1\nA,11:00,18:00,4\nB,09:00,12:00,2",
        classes="class_id,mean_stay_min,stay_shape,permit\nshoppers,70,2,no\nworkers,240,3,no\nresidents,400,1,yes",
        destinations="destination,x,y\nd0,100,100\nd1,250,50\nd2,420,150",
        demand="\n".join(["destination,class_id,start,trips", *demand]),
    )
