"""Small, illustrative GasLib and matgas files."""

import re

GAS = """<gasTemperature unit="Celsius" value="10"/>
<calorificValue unit="MJ_per_m_cube" value="36"/>
<normDensity unit="kg_per_m_cube" value="0.8"/>
<molarMass unit="kg_per_kmol" value="18"/>
<pseudocriticalPressure unit="bar" value="46"/>
<pseudocriticalTemperature unit="K" value="190"/>"""
FLOW = 'unit="1000m_cube_per_hour"'


def flows(low=-1000, high=1000):
    return f'<flowMin {FLOW} value="{low}"/><flowMax {FLOW} value="{high}"/>'


def node(kind, name, low=30, high=70, height=0, gas=GAS):
    more = {"source": f"{flows(0)}\n{gas}", "sink": flows(0), "innode": ""}[kind]
    return (
        f'<{kind} id="{name}" x="1" y="2"><height unit="m" value="{height}"/>\n'
        f'<pressureMin unit="bar" value="{low}"/><pressureMax unit="bar" value="{high}"/>{more}</{kind}>'
    )


def link(kind, name, start, end, attributes="", limits=None, **values):
    """A value is in bar, or a pair of number and unit."""
    pairs = {tag: value if isinstance(value, tuple) else (value, "bar") for tag, value in values.items()}
    children = "".join(f'<{tag} value="{value}" unit="{unit}"/>' for tag, (value, unit) in pairs.items())
    return (
        f'<{kind} id="{name}" from="{start}" to="{end}" {attributes}>{limits or flows()}\n{children}</{kind}>'
    )


def pipe(name, start, end, **more):
    geometry = {"length": (50, "km"), "diameter": (500, "mm"), "roughness": (0.05, "mm")}
    return link("pipe", name, start, end, **geometry | more)


def net(nodes, links):
    return "\n".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">',
            "<framework:nodes>",
            *nodes,
            "</framework:nodes><framework:connections>",
            *links,
            "</framework:connections></network>\n",
        ]
    )


def scn(name="day", **nodes):
    """A node's value is its flow, or its own XML."""
    cells = {key: value if isinstance(value, str) else bound("flow", value) for key, value in nodes.items()}
    rows = [
        f'<node type="{"entry" if "well" in key else "exit"}" id="{key}">{xml}</node>'
        for key, xml in cells.items()
    ]
    return "\n".join(
        [
            f'<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="{name}">',
            *rows,
            "</scenario></boundaryValue>\n",
        ]
    )


def bound(tag, value, side="both", unit="1000m_cube_per_hour"):
    return f'<{tag} bound="{side}" value="{value}" unit="{unit}"/>'


LINE = net([node("source", "well", 70, 70), node("sink", "town")], [pipe("main", "well", "town")])
EVERY_ELEMENT = net(
    [
        node("source", "well", 40, 40),
        *(node("innode", name) for name in "abcdef"),
        node("sink", "Liège", 20, 35),
    ],
    [
        link(
            "compressorStation",
            "booster",
            "well",
            "a",
            pressureInMin=35,
            pressureOutMax=60,
            pressureLossIn=0.5,
        ),
        pipe("main", "a", "b", pressureMax=65),
        link("shortPipe", "stub", "b", "c"),
        link("resistor", "filter", "c", "d", dragFactor=(40, ""), diameter=(0.4, "m")),
        link("resistor", "meter", "d", "e", pressureLoss=(50000, "Pa")),
        link("valve", "gate", "e", "f", pressureDifferentialMax=(20, "barg")),
        link(
            *("controlValve", "station", "f", "Liège", 'internalBypassRequired="0"'),
            pressureDifferentialMin=1,
            pressureDifferentialMax=30,
            pressureLossIn=0.5,
            pressureLossOut=0.25,
            pressureInMin=(30, "barg"),
            pressureOutMax=34,
        ),
    ],
)
NOMINATION = scn(well=200, Liège=200)

MATGAS = """function mgc = sample-1
mgc.temperature = 280;  % K
mgc.gas_molar_mass = 0.018;
mgc.sound_speed = 320
mgc.units = 'si';
mgc.is_per_unit = 0;

% id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon
mgc.junction = [
1 3000000 7000000 6000000 1 1 'Liège; 100% ]' 1 50.6 5.6
2 3000000 7000000 0 0 1 'it''s' 2 50.7 5.7
3 4000000 7000000 0 0 1 '' 3 50.8 5.8
];
% id fr_junction to_junction diameter length friction_factor p_min p_max status
mgc.pipe = [
1 1 2 0.5 50000 0.01 0 6500000 1
];
mgc.compressor = [
1 2 3 1 1.2 1e100 -500 500 0 7000000 0 7000000 1 10 0
];
mgc.receipt = [
1 1 0 200 10 1 1
];
mgc.delivery = [
1 3 0 500 100 0 1
];
mgc.ne_pipe = [
1 1 2 0.15 50000 0.01 0 7000000 1 3.5
2 1 2 0.4 50000 0.01 0 7000000 1 12.25
3 1 2 0.6 50000 0.01 0 7000000 1 20
];
end
"""

ODD_NUMBERS = [b"0", b"-1", b"1e29", b"1e400", b"1e-320", b"nan", b"Inf", b"-Inf", b"2", b"0.5", b""]


def swap_number(rng, data):
    """Damage that keeps the syntax whole."""
    found = rng.choice(list(re.finditer(rb'(?<=[" \n])-?[0-9][0-9.e]*', data)))
    return data[: found.start()] + rng.choice(ODD_NUMBERS) + data[found.end() :]
