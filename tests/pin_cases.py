"""Cells with pins, drawn in nm: guides as centre lines of straights and arcs."""

import cmath
import math

import gdstk
import numpy as np

from wgrse_hpc import Case

PLANAR = {"material": {"n": 2.85}}
STRIP = {"material": {"n": 3.476}, "x_nm": [0, 220]}


class Guide:
    """Each step is a length, or a radius and an angle in degrees."""

    def __init__(self, start, heading_deg, *steps, width=400, chord=80):
        at, heading = complex(start), math.radians(heading_deg)
        points, headings = [at], [heading]
        for step in steps:
            radius, angle = step if isinstance(step, tuple) else (0, 0)
            length, angle = radius * math.radians(abs(angle)) or step, math.radians(angle)
            count = math.ceil(length / chord) if angle else 1
            for _ in range(count):
                turn = angle / count
                at += (
                    length / count * np.sinc(turn / (2 * np.pi)) * cmath.rect(1, heading + turn / 2)
                )
                heading += turn
                points.append(at)
                headings.append(heading)
        across = 0.5j * width * np.exp(1j * np.array(headings))
        self.outline = np.append(points - across, (points + across)[::-1])
        self.ends = (points[0], heading_deg + 180), (at, round(math.degrees(heading), 9))


def layout_case(guides, pins, layers=(PLANAR,), turn_deg=0, mirrored=False, grid=1, **tables):
    """`pins` maps each name to a place and a facing; `guides` are guides or outlines."""

    def moved(places):
        return (np.conj(places) if mirrored else places) * cmath.rect(1, math.radians(turn_deg))

    outlines = [moved(np.asarray(getattr(guide, "outline", guide))) for guide in guides]
    merged = gdstk.boolean([gdstk.Polygon(own) for own in outlines], [], "or", grid)
    contents = {
        "cell": "cell",
        "grid_nm": grid,
        "labels": [],
        "pins": [],
        "layers": [
            {"layer": [1, 0], "polygons_nm": [own.points.tolist() for own in merged], "slivers": 0}
        ],
    }
    listed = [
        {
            "name": name,
            "at_nm": [round(moved(at).real, 6), round(moved(at).imag, 6)],
            "facing_deg": (-facing if mirrored else facing) + turn_deg,
        }
        for name, (at, facing) in pins.items()
    ]
    layout = {"file": "cell.gds", "cladding": {"n": 1.444}, "contents": contents, "pins": listed}
    layout["layers"] = [{"layer": [1, 0]} | layer for layer in layers]
    usual = {
        "polarization": "TE" if "x_nm" in layers[0] else "TM",
        "layout": layout,
        "device": {"ports": "pins", "modes": 1},
        "sweep": {"wavelength_nm": [1550]},
    }
    return Case(usual | tables)


def lone(*steps, width=400, **options):
    guide = Guide(0, 0, *steps, width=width)
    return layout_case([guide], dict(zip(("a", "b"), guide.ends)), **options)


def ring(radius, gap, width=400, add_drop=True, **options):
    centre, reach = radius + gap + width, radius + 1000
    halves = [
        Guide(1j * (centre + way * radius), 90 + 90 * way, (radius, 180), width=width)
        for way in (-1, 1)
    ]
    buses = [
        Guide(-reach + 1j * y, 0, 2 * reach, width=width) for y in (0, 2 * centre)[: 1 + add_drop]
    ]
    ends = (end for bus in buses for end in bus.ends)
    return layout_case(halves + buses, dict(zip(("in", "through", "drop", "add"), ends)), **options)


def crossing(angle_deg=90, arm=1500, width=400, **options):
    way = cmath.rect(arm, math.radians(angle_deg))
    guides = Guide(-arm, 0, 2 * arm, width=width), Guide(-way, angle_deg, 2 * arm, width=width)
    ends = (end for guide in guides for end in guide.ends)
    return layout_case(guides, dict(zip(("west", "east", "south", "north"), ends)), **options)


def random_cell(seed):
    """Guides and pins at right angles to each other: arcs, a coupler, a crossing or a racetrack."""
    rng = np.random.default_rng(seed)
    width, gap = 2 * int(rng.integers(170, 250)), int(rng.integers(120, 300))
    family = ("arcs", "coupler", "crossing", "s-bend", "pulley")[seed % 5]

    def radius():
        return int(rng.integers(1800, 4500))

    def run():
        return int(rng.integers(300, 2500))

    turn, stub = int(rng.choice([-90, 90])), 400
    if family == "arcs":
        steps = [(radius(), turn), run(), (radius(), int(rng.choice([-turn, turn])))]
        guides = [Guide(0, 0, stub, *steps[: rng.choice([1, 3])], stub, width=width)]
    elif family == "s-bend":
        angle = int(rng.integers(55, 85))
        steps = (radius(), angle), run(), (radius(), turn - angle if turn < 0 else -angle)
        guides = [Guide(0, 0, stub, *steps, stub, width=width)]
    elif family == "crossing":
        angle, r = int(rng.integers(50, 90)), radius()
        steps = (r, angle - 90), 4000, (r, 90 - angle)
        second = Guide(0, 90, stub, *steps, stub, width=width)
        middle = (second.ends[0][0] + second.ends[1][0]) / 2
        guides = [Guide(round(middle.real) - 5000 + 1j * round(middle.imag), 0, 10000, width=width)]
        guides.append(second)
    else:
        r, straight = radius(), run() * int(rng.integers(2))
        top = 1j * (r + stub + gap + width)
        guides = [Guide(top - r, 270, stub, (r, 90), straight + 1, (r, 90), stub, width=width)]
        if family == "coupler":
            guides.append(Guide(-r - 1500, 0, 2 * r + straight + 3000, width=width - 40))
        else:
            r = radius()
            guides.append(
                Guide(-r - 1j * (r + stub), 90, stub, (r, -90), stub, (r, -90), stub, width=width)
            )
    ends = [(np.round(at), facing) for guide in guides for at, facing in guide.ends]
    core = {"material": {"n": round(float(rng.uniform(2.4, 3.2)), 3)}}
    light = {"polarization": str(rng.choice(["TE", "TM"]))}
    light["sweep"] = {"wavelength_nm": [float(rng.integers(1300, 1700))]}
    return guides, {f"p{n}": end for n, end in enumerate(ends)}, {"layers": [core]} | light
