"""The A2L and the DCM of an export, against a2ltool, dcmReader and a linked program."""

import re
import struct
import subprocess

import numpy as np
import pytest

from evcosim import create_block
from evcosim.fmus.codegen.compiler import write_files
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.calibration import calibration_files
from evcosim.fmus.dspace.emulation import STRICT_C89
from evcosim.fmus.dspace.sources import deviation_record
from evcosim.loading.calibration import calibrate, target_of_block
from evcosim.loading.catalogue import built_in_blocks
from support import missing, require
from support.ecu import write_project

PEEK = """#include <stdio.h>
#include <stdlib.h>
#include "{name}_ecu.h"
/* Prints the bytes at each pair of an address and a size. */
int main(int count, char **words) {{
    int i;
    {before}
    for (i = 1; i < count; i += 2) fwrite((void *)strtoul(words[i], 0, 0), 1, (size_t)atoi(words[i + 1]), stdout);
    return 0;
}}
"""


def linked(block, folder, before="", *, whole=True):
    """Each label's address, and a function that reads the running program's memory."""
    require("cc", "a2ltool")
    sources, name = Sources(block.model()), block.name
    write_files(folder, sources.files | calibration_files(sources) | {"main.c": PEEK.format(name=name, before=before)})
    # The solver adds nothing to the A2L, and takes long to compile.
    rest = [file for file in sources.files if file.endswith(".c")] if whole else ["-Wl,--unresolved-symbols=ignore-all"]
    build = ["cc", *STRICT_C89, "-g", "-static", "main.c", f"{name}_ecu.c", *rest, "-lm", "-o", "program.elf"]
    subprocess.run(build, cwd=folder, check=True)
    update = ["--elffile", "program.elf", "--update", "--update-mode", "STRICT", "--output", "program.a2l"]
    report = subprocess.check_output(["a2ltool", f"{name}.a2l", "--strict", "--check", "-v", *update], cwd=folder)
    assert b"No problems found" in report
    text = (folder / "program.a2l").read_text()
    found = re.findall(r"(?s)/begin (?:CHARACTERISTIC|AXIS_PTS|MEASUREMENT) (\S+).*?(0x[0-9A-Fa-f]+)", text)
    addresses = {label: int(address, 16) for label, address in found}
    assert 0 not in addresses.values()
    assert len(set(addresses.values())) == sum(len(group.variables) for group in sources.groups.values())

    def read(sizes):
        code = "f" if sources.is_single else "d"
        words = [str(n) for label, size in sizes.items() for n in (addresses[label], size * struct.calcsize(code))]
        values = np.frombuffer(subprocess.check_output([folder / "program.elf", *words]), code)
        parts = np.split(values, np.cumsum(list(sizes.values()))[:-1])
        return {label: part.tolist() for label, part in zip(sizes, parts, strict=True)}

    return read


def values_in(path):
    try:
        from dcmReader.dcm_reader import DcmReader
    except ImportError:
        missing("dcmReader")
    reader = DcmReader()
    reader.read(str(path))
    values = {each.name: [each.value] for each in reader.get_parameters()}
    values |= {each.name: each.values[0] for each in reader.get_block_parameters()}
    values |= {each.name: each.values for each in reader.get_distributions()}
    values |= {each.name: list(each.values.values()) for each in reader.get_group_characteristic_lines()}
    maps = reader.get_group_characteristic_maps()
    return values | {each.name: [v for row in each.values.values() for v in row.values()] for each in maps}, maps


@pytest.fixture
def chiller(tmp_path):
    write_project(tmp_path)
    return f"{tmp_path}/own.py:chiller"


@pytest.mark.parametrize("precision", ["double", "single"])
def test_values_at_the_addresses_are_the_dcms(chiller, precision, tmp_path):
    block = create_block(chiller, {"precision": precision})
    read = linked(block, tmp_path, whole=False)
    values, (table,) = values_in(tmp_path / "chiller.dcm")
    assert len(values) == len(block.model().parameters)
    kind = np.float32 if precision == "single" else float
    assert read({label: len(each) for label, each in values.items()}) == {
        label: np.array(each, kind).tolist() for label, each in values.items()
    }
    assert table.values[320][15] == 5100
    assert (table.x_mapping, table.y_mapping) == ("chiller.speeds", "chiller.temperatures")
    a2l = " ".join((tmp_path / "program.a2l").read_text().split())
    assert re.search(r'chiller.limit "Limit" MAP .*? AXIS_PTS_REF chiller.speeds .*? AXIS_PTS_REF chiller.temp', a2l)
    assert re.search(r'chiller.gain "Gain" VALUE \S+ \S+ 0 chiller.unit_W_per_K 0 5000 ', a2l)


def test_the_block_follows_its_globals_and_passes_over_a_value_out_of_range(chiller, tmp_path):
    def cooling(gain):
        steps = f"chiller_ecu_init(); chiller_ecu_inputs.temperature = 300.15; chiller_ecu_parameters.gain = {gain};"
        read = linked(create_block(chiller), tmp_path, steps + " chiller_ecu_sample();")
        return read({"chiller.cooling": 1, "chiller.state.integral": 1})

    default, tuned, refused = map(cooling, (100, 400, -1))
    assert tuned["chiller.cooling"][0] - default["chiller.cooling"][0] == pytest.approx(300 * 2)
    assert refused == default
    assert default["chiller.state.integral"] == [pytest.approx(1.0)]


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in_blocks())
def test_every_block_has_a_sound_a2l_and_its_dcm_comes_back_unchanged(name, tmp_path):
    block = create_block(name)
    read = linked(block, tmp_path, whole=False)
    values, _ = values_in(tmp_path / f"{name}.dcm")
    assert read({label: len(each) for label, each in values.items()}) == values
    assert values == {f"{name}.{variable.name}": list(variable.start) for variable in block.model().parameters}
    assert calibrate(tmp_path / f"{name}.dcm", [target_of_block(block)]) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "precision", "most"),
    [("battery_nmpc", "double", 199), ("battery_pid", "single", 20), ("road", "double", 150)],
)
def test_each_misra_finding_is_in_the_deviation_record(name, precision, most, tmp_path):
    require("cppcheck")
    sources = Sources(create_block(name, {"precision": precision}).model())
    write_files(tmp_path, sources.files | calibration_files(sources))
    record = deviation_record(sources)
    command = re.search(r"(?m)^    (cppcheck .*)", record)[1].split()
    report = subprocess.run([*command, "-q", "--template={id}"], cwd=tmp_path, capture_output=True, text=True).stderr
    findings = re.findall(r"misra-c2012-(\S+)", report)
    assert 0 < len(findings) <= most
    recorded = {rule for cell in re.findall(r"(?m)^\| (\d[^|]*) \|", record) for rule in cell.split(", ")}
    assert set(findings) <= recorded
    assert not re.search("syntaxError|internal|misra-config", report)
