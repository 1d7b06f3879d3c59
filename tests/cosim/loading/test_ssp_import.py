"""Anyone's SSP system, as a scenario. The blocks are lags, so each result has a closed form."""

import logging
import zipfile

import numpy as np
import pytest

import evcosim
from evcosim import InputError, Plant
from evcosim.fmus.codegen.compiler import HOST
from support.cli import evcosim as command

HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<ssd:SystemStructureDescription version="1.0" name="rig"
 xmlns:ssd="http://ssp-standard.org/SSP1/SystemStructureDescription"
 xmlns:ssc="http://ssp-standard.org/SSP1/SystemStructureCommon"
 xmlns:ssv="http://ssp-standard.org/SSP1/SystemStructureParameterValues"
 xmlns:ssm="http://ssp-standard.org/SSP1/SystemStructureParameterMapping">"""
TAIL = """<ssd:Units><ssc:Unit name="kelvin"><ssc:BaseUnit K="1"/></ssc:Unit>
<ssc:Unit name="half an hour"><ssc:BaseUnit s="1" factor="1800"/></ssc:Unit></ssd:Units>
<ssd:DefaultExperiment startTime="0" stopTime="20"/></ssd:SystemStructureDescription>"""


def lag(name, unit):
    block = Plant(name, "First-order lag", max_step=0.01)
    level = block.state("level", unit, "Level", block.parameter("first", unit, "At the start", 0.0))
    rate = (block.input("wanted", unit, "Wanted") - level) / block.parameter("tau", "s", "Time constant", 1.0)
    block.derivative(level, rate)
    block.output("level", unit, "Level", level)
    return block


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmus")
    blocks = [lag("celsius", "degC"), lag("kelvin", "K"), lag("metres", "m")]
    return {path.name: path.read_bytes() for path in evcosim.export_fmu(blocks, folder, platforms=HOST)}


@pytest.fixture
def package(tmp_path, fmus):
    def write(system, files=None):
        path = tmp_path / "rig.ssp"
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("SystemStructure.ssd", HEAD + system + TAIL)
            for name, content in {**fmus, **(files or {})}.items():
                archive.writestr(f"resources/{name}", content)
        return path

    return write


def values(**given):
    entries = "".join(
        f'<ssv:Parameter name="{name.replace("__", ".")}"><ssv:Real {real}/></ssv:Parameter>'
        for name, each in given.items()
        for real in [each if isinstance(each, str) else f'value="{each}"']
    )
    return f'<ssv:ParameterSet version="1.0" name="set"><ssv:Parameters>{entries}</ssv:Parameters></ssv:ParameterSet>'


def bindings(*contents):
    inline = (
        each
        if each.startswith("<ssd:")
        else f"<ssd:ParameterBinding><ssd:ParameterValues>{each}</ssd:ParameterValues></ssd:ParameterBinding>"
        for each in contents
    )
    return f"<ssd:ParameterBindings>{''.join(inline)}</ssd:ParameterBindings>"


def component(name, fmu, **given):
    return f'<ssd:Component name="{name}" source="resources/{fmu}.fmu">{bindings(values(**given))}</ssd:Component>'


def connection(start, end, inside="", attributes=""):
    ends = (
        f'{side}Element="{element}" {side}Connector="{name}"' if element else f'{side}Connector="{name}"'
        for side, (element, _, name) in (("start", start.rpartition(".")), ("end", end.rpartition(".")))
    )
    return f"<ssd:Connection {' '.join(ends)} {attributes}>{inside}</ssd:Connection>"


def system(name, elements, connections=(), more=""):
    return (
        f'<ssd:System name="{name}">{more}<ssd:Elements>{"".join(elements)}</ssd:Elements>'
        f"<ssd:Connections>{''.join(connections)}</ssd:Connections></ssd:System>"
    )


ROOM = component("room", "celsius", first=30, wanted=30)
PAIR = [ROOM, component("probe", "kelvin")]
LINEAR = '<ssc:LinearTransformation factor="2" offset="5"/>'


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        (connection("room.level", "probe.wanted"), 303.15),
        (connection("probe.wanted", "room.level"), 303.15),
        (connection("room.level", "probe.wanted", LINEAR), 2 * 303.15 + 5),
        (connection("room.level", "probe.wanted", attributes='suppressUnitConversion="true"'), 30),
        (connection("room.level", "probe.wanted", LINEAR, 'suppressUnitConversion="true"'), 65),
    ],
    ids=["unit", "backwards", "unit-then-factor", "suppressed", "suppressed-factor"],
)
def test_a_connection_converts_the_unit_and_then_transforms(package, link, expected):
    result = evcosim.run(package(system("rig", PAIR, [link])))
    assert result["probe.level"] == pytest.approx(expected * (1 - np.exp(-result.time)), rel=1e-6)


def test_nested_systems_pass_signals_through_and_outer_values_win(package):
    connectors = (
        '<ssd:Connectors><ssd:Connector name="in" kind="input"><ssc:Real unit="kelvin"/></ssd:Connector>'
        "</ssd:Connectors>"
    )
    inner = system(
        "sensor",
        [component("probe", "kelvin", tau=9, first=1)],
        [connection("in", "probe.wanted", LINEAR)],
        connectors + bindings(values(probe__tau=7, probe__first=100)),
    )
    outer = bindings(values(sensor__probe__tau='value="0.002" unit="half an hour"'))
    result = evcosim.run(package(system("rig", [ROOM, inner], [connection("room.level", "sensor.in")], outer)))
    wanted = 2 * 303.15 + 5
    assert result["probe.level"] == pytest.approx(wanted + (100 - wanted) * np.exp(-result.time / 3.6), rel=1e-6)


def test_a_parameter_file_is_mapped_and_what_it_leaves_over_is_named(package, caplog):
    mapping = (
        '<ssm:ParameterMapping version="1.0"><ssm:MappingEntry source="slowness" target="probe.tau">'
        f"{LINEAR}</ssm:MappingEntry></ssm:ParameterMapping>"
    )
    binding = (
        '<ssd:ParameterBinding source="resources/my%20values.ssv">'
        '<ssd:ParameterMapping source="resources/names.ssm"/></ssd:ParameterBinding>'
    )
    files = {"my values.ssv": values(slowness=1.5, probe__wanted=10, spare=1).encode("utf-16"), "names.ssm": mapping}
    with caplog.at_level(logging.WARNING):
        result = evcosim.run(package(system("rig", PAIR, more=bindings(binding)), files))
    assert result["probe.level"] == pytest.approx(10 * (1 - np.exp(-result.time / 8)), rel=1e-6)
    assert "no variable is named spare" in caplog.text


@pytest.mark.parametrize(
    ("elements", "links", "cause"),
    [
        (PAIR, [connection("room.level", "probe.wantd")], "did you mean 'wanted'"),
        (PAIR, [connection("room.level", "probe.level")], "both send"),
        (PAIR, [connection("room.level", "probe.wanted")] * 2, "connected twice"),
        ([ROOM, component("rule", "metres")], [connection("room.level", "rule.wanted")], "different things"),
        (PAIR, [connection("room.level", "probe.wanted", "<ssc:IntegerMappingTransformation/>")], "IntegerMapping"),
        ([ROOM, '<ssd:SignalDictionaryReference name="bus"/>'], [], "SignalDictionaryReference"),
        (['<ssd:Component name="a" type="application/x-ssp-package" source="a.ssp"/>'], [], "only FMUs"),
        ([component("a", "absent")], [], "no file 'resources/absent.fmu'"),
        ([component("a", "../../other")], [], "outside the package"),
        ([ROOM, ROOM], [], "two elements"),
        ([component("a", "kelvin", tau='value="1,5"')], [], "not '1,5'"),
        (["<ssd:Component"], [], "not valid XML"),
    ],
)
def test_what_cannot_be_run_is_refused_with_its_line(package, elements, links, cause):
    with pytest.raises(InputError, match=r"rig\.ssp.*SystemStructure\.ssd.*line \d+") as refusal:
        evcosim.run(package(system("rig", elements, links)))
    assert cause in str(refusal.value)


def test_an_unpacked_description_is_extended_swept_and_tested(package, tmp_path):
    with zipfile.ZipFile(package(system("rig", PAIR, [connection("room.level", "probe.wanted")]))) as archive:
        archive.extractall(tmp_path / "unpacked")
    (mine := tmp_path / "mine.toml").write_text(
        'format = 1\nextends = "unpacked/SystemStructure.ssd"\n'
        'kpis.reading = "final(probe.level)"\nrequirements.reading.min = 300\n'
        'uncertain."probe.tau".choice = [2.0, 10.0]\n',
        encoding="utf-8",
    )
    swept = evcosim.sweep(mine, design="grid", runs=2, jobs=1, out=tmp_path / "sweep")
    assert swept.runs["reading"].to_pylist() == pytest.approx(303.15 * (1 - np.exp(-20 / np.array([2, 10]))), rel=1e-6)
    assert command("test", mine, "--out", tmp_path / "kept").status == 0
    assert command("test", mine, "--set", "probe.tau=10", "--out", tmp_path / "slow").status == 3


def test_our_own_export_comes_back_with_its_kpis_and_verdicts(tmp_path):
    path = evcosim.export_ssp("thermal-tracking", tmp_path, platforms=HOST)
    ours, back = evcosim.run("thermal-tracking"), evcosim.run(path)
    assert back.kpis == pytest.approx(ours.kpis, rel=1e-9)
    assert back.requirements.keys() == ours.requirements.keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "step", "energies"),
    [
        ("hot-commute", 0.1, ["battery.energy", "battery.thermal_energy", "cabin.energy"]),
        ("thermal-tracking", 1.0, ["battery.energy", "battery.thermal_energy"]),
    ],
)
def test_our_own_export_gives_our_energies_in_the_runner_of_fmpy(tmp_path, scenario, step, energies):
    from fmpy.ssp.simulation import simulate_ssp

    ours = evcosim.run(scenario)
    path = evcosim.export_ssp(scenario, tmp_path, platforms=HOST)
    theirs = simulate_ssp(str(path), stop_time=ours.time[-1] - step / 2, step_size=step)
    assert [theirs[name][-1] for name in energies] == pytest.approx([ours[name][-1] for name in energies], rel=0.01)
