"""ASAM MDF recordings, versions 3 and 4, through asammdf. Only the channels that are asked for are read."""

import gc
import io
import logging
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.plants.profiles import Array
from evcosim.readers.files import MAX_CELLS
from evcosim.readers.formats.extras import library
from evcosim.readers.formats.refusals import RAW_CAN
from evcosim.readers.tables.table import Channel, Table, channel_table, shorten

MAX_MDF_BYTES = 2_000_000_000
_FRAMES = ("CAN_", "LIN_", "FLX_", "ETH_")
_TIME_SYNC = 1


def read_mdf(path: Path) -> Table:
    times: list[Array] = []
    channels, frames = [], False
    with _opened(path) as recording:
        for number, group in enumerate(recording.groups):
            master = recording.masters_db.get(number)
            if any(each.name.startswith(_FRAMES) and each.name.endswith("Frame") for each in group.channels):
                frames = True
            elif master is not None and group.channel_group.cycles_nr > 1:
                if getattr(group.channels[master], "sync_type", _TIME_SYNC) > _TIME_SYNC:  # by angle or distance
                    continue
                if sum(map(len, times)) + group.channel_group.cycles_nr > MAX_CELLS:
                    cause = f"has more than the limit of {MAX_CELLS:,} time stamps"
                    raise InputError(f"{path}: {cause}; keep the channels that you need with asammdf's filter")
                time = np.array(recording.get_master(number), dtype=float)
                for index, channel in enumerate(group.channels):
                    if index != master:
                        unit = recording.get_channel_unit(group=number, index=index) or channel.unit or ""
                        load = partial(_samples, path, number, index, len(time))
                        channels.append(Channel(channel.name, unit.strip(), len(times), load))
                times.append(time)
    if not channels:
        raise InputError(f"{path}: {RAW_CAN.format('MDF') if frames else 'has no channel that is recorded over time'}")
    table = channel_table(path, "MDF", times, channels)
    short = [name.partition("\\")[0] for name in table.headings]  # INCA adds the device, as in v\ETKC:1
    counts = Counter(short)
    for column, name in enumerate(short):
        if counts[name] == 1:
            table.aliases[table.headings[column]], table.headings[column] = column, name
    if frames:
        table.left_out = f"it also {RAW_CAN.format('MDF')}"
    return table


def _samples(path: Path, group: int, index: int, count: int) -> Array:
    with _opened(path) as recording:
        get = partial(recording.get, group=group, index=index, samples_only=True, ignore_invalidation_bits=True)
        samples, invalid = get()
        if samples.dtype.kind in "SUO":
            blocks = getattr(recording.groups[group].channels[index].conversion, "referenced_blocks", None) or {}
            if any(hasattr(block, "convert") for block in blocks.values()):  # texts for some codes, such as an error's
                samples = np.array([each if isinstance(each, float | int) else np.nan for each in samples.tolist()])
            else:  # a value table, as of a gear or a state: its codes are the signal
                samples, _ = get(raw=True)
        if samples.shape != (count,) or samples.dtype.kind not in "fiub" or np.isnan(samples).all():
            raise InputError(
                f"{path}: the channel '{shorten(recording.groups[group].channels[index].name)}' is not "
                "one number for each time"
            )
        return np.where(False if invalid is None else np.asarray(invalid), np.nan, samples.astype(float))


def _load(asammdf: Any, source: Any) -> Any:
    """What asammdf has half built of a damaged file prints a traceback when it is collected, so that happens here."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(source, process_bus_logging=False)
        except Exception as error:
            cause = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(cause)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Never left open, since Windows would lock the file."""
    asammdf = library("asammdf", path, "an MDF recording")
    log = logging.getLogger("asammdf")
    silent, log.disabled = log.disabled, True  # it logs and prints tracebacks of what it then raises
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()), path.open("rb") as file:
            finished = file.read(3) == b"MDF"  # asammdf mends an unfinished file in a copy, if it gets the name
            with _load(asammdf, file if finished else path) as recording:
                yield recording
    except InputError:
        raise
    except Exception as error:  # whatever a wrong address or size leads to
        raise InputError(
            f"{path}: is a damaged MDF recording ({shorten(str(error)) or type(error).__name__})"
        ) from None
    finally:
        log.disabled = silent
