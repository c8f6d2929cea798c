"""Commands for wiring up probes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from .common import DEFAULT_CONFIG, ConfigOption, JsonOption, configured, note, print_json

if TYPE_CHECKING:
    from trueway.hal.sources import Source, SourceSettings

    from ..calibration import Calibrated, Outcome
    from ..config import Config

_READ_PERIOD_S = 0.1


def read(
    driver: Annotated[str, typer.Argument(metavar="DRIVER")],
    port: Annotated[str, typer.Argument(metavar="PORT")],
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many lines.")] = None,
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any key of a [[sources]] section."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show a device's raw channels until Ctrl-C. It needs no configuration, and nothing moves.

    DRIVER is capancdt, dataq, dcon, iio, keyence, lines or modbus.
    """
    import asyncio
    import logging
    from contextlib import suppress

    from trueway.hal.sources import driver_named

    from ..config.scanning import source_settings
    from ..logs import configure_logs

    configure_logs(logging.CRITICAL)
    kind = driver_named(driver)
    table = dict(_key_and_value(text, kind.Settings) for text in keys or [])
    source = kind(source_settings(table | {"driver": driver, "port": port}, ["sources"]))
    with suppress(KeyboardInterrupt):
        asyncio.run(_show_channels(source, count, as_json=as_json))


def _key_and_value(text: str, model: "type[SourceSettings]") -> tuple[str, object]:
    import tomllib

    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise typer.BadParameter(
            f'write "{text}" as KEY=VALUE, as in baud=19200', param_hint="--set"
        )
    if key in model.model_fields and model.model_fields[key].annotation is str:
        return key, value.strip('"')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        # The shell has taken the quotes off.
        return key, value


async def _show_channels(
    source: "Source[SourceSettings]", count: int | None, *, as_json: bool
) -> None:
    import asyncio
    import itertools
    import math

    try:
        await source.open()
        for number in itertools.islice(itertools.count(), count):
            await asyncio.sleep(_READ_PERIOD_S * bool(number))
            row = (await source.read(1)).values[0].tolist()
            values = [value if math.isfinite(value) else None for value in row]
            if as_json:
                print_json({"values": values, "unit": source.unit})
            else:
                cells = ("out of range" if value is None else f"{value:+.7g}" for value in values)
                print(*(cell.rjust(12) for cell in cells), source.unit, flush=True)
    finally:
        await source.close()


def calibrate(
    config: ConfigOption = DEFAULT_CONFIG,
    facing: Annotated[
        str | None,
        typer.Option(metavar="SURFACE", help="What the first probe faces now, if the head turns."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find each probe's sign, gain, linearity and noise. It moves the machine a little; Ctrl-C stops it."""
    import asyncio
    from dataclasses import asdict

    settings = configured(config)
    outcome = asyncio.run(_calibrated(settings, facing))
    for probe in outcome.probes:
        if as_json:
            found = asdict(probe)
            stroke = found.pop("stroke")
            stroke["gain_um_per_unit"] = stroke.pop("gain")
            print_json(found | stroke | {"simulated": outcome.is_simulated})
        else:
            print(as_toml(probe, simulated=outcome.is_simulated))
    for warning in outcome.warnings:
        note(f"warning: {warning}")
    note(f"{config} is unchanged. Put these keys into each probe's [[probes]] section.")


async def _calibrated(config: "Config", facing: str | None) -> "Outcome":
    import asyncio
    import signal

    from trueway.algorithms import TruewayError

    from .. import calibration

    task = asyncio.create_task(calibration.calibrate(config, note, facing))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # A second cancellation would interrupt the driver as it brings the axis to rest.
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: task.cancelling() or task.cancel()
        )
    await asyncio.wait([task])
    if task.cancelled():
        raise TruewayError("Stopped. The gap may not be what it was: check before measuring.")
    return task.result()


def as_toml(probe: "Calibrated", *, simulated: bool) -> str:
    from ..characteristics import with_uncertainty

    stroke = probe.stroke
    gain = f"gain_um_per_unit = {stroke.gain:.6g}   # standard uncertainty {stroke.gain_u:.3%}"
    sensitivity = [gain]
    if stroke.curve:
        points = ", ".join(f"[{raw:.8g}, {um:.8g}]" for raw, um in stroke.curve)
        sensitivity = [f"# {gain}", f"curve = [{points}]"]
    drift = with_uncertainty(probe.drift_um_per_min, probe.drift_u_um_per_min, "µm a minute")
    noise = f"noise_um = {probe.noise_um:.2g}"
    if not probe.noise_um:
        noise = "# It never changed at rest. For noise_um, take 0.3 of its resolution."
    return "\n".join(
        [
            f"# {probe.name}{' (simulated)' * simulated}, from {stroke.span[0]:.5g} to "
            f"{stroke.span[1]:.5g} {probe.unit}",
            f"# non-linearity {stroke.nonlinearity_um:.2g} µm, reversal {stroke.reversal_um:.2g} µm, "
            f"drift {drift}",
            f'unit = "{probe.unit}"',
            f"sign = {stroke.sign}",
            *sensitivity,
            noise,
            "",
        ]
    )


COMMANDS: tuple[Callable[..., None], ...] = (read, calibrate)
