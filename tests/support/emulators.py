"""Probe front ends at the level of bytes. They share no code with the drivers."""

import json
import re
import shutil
import struct
import time
from pathlib import Path

import numpy as np
from emulated_ports import Emulator, Loopback, Metronome, Pluggable, Pty


class Commanded(Emulator):
    """It takes commands that end in a carriage return."""

    echoes = False
    """Its RS-485 adapter hears itself."""

    def hear(self, data):
        *commands, rest = data.replace(b"\n", b"").split(b"\r")
        for command in commands:
            if self.echoes:
                self.waiting += command + b"\r"
            if reply := self.answer(command.decode("latin-1")):
                self.send(reply.encode())
        return rest


class DataqEmulator(Commanded):
    def __init__(self, folder, signal, model="2108", clock=1.0, skew_s=0.0):
        super().__init__(Pty(folder), signal)
        self.model, self.clock, self.skew_s = model, clock, skew_s
        self.buffer_bytes = 1 << 22
        self.keys = {"driver": "dataq", "port": self.end.port}

    def power_on(self):
        self.scans, self.entries, self.set = None, [0], {"dec": 1, "srate": 60000, "ps": 0}
        self._counter = 77

    def answer(self, command):
        word, *numbers = command.split(" ")
        if word == "stop":
            self.scans = None
        elif self.scans:
            return None
        elif word == "start":
            period_s = self.set["srate"] * self.set["dec"] / 60e6
            self.scans, self._packet = Metronome(period_s / self.clock), b""
            return None
        elif word == "info":
            command += f" {self.model}"
        elif word == "slist":
            self.entries[int(numbers[0]) :] = [int(numbers[1])]
        elif word == "reset":
            self._counter = 0
        elif word in self.set:
            assert word != "dec" or self.model == "2108"
            assert word != "srate" or 375 <= int(numbers[0]) <= 65535
            self.set[word] = int(numbers[0])
        return f"{command}\r\0"

    def tick(self):
        if not self.scans or not len(time_s := self.scans.due()):
            return
        words = np.full((len(time_s), len(self.entries)), self._counter - 32768)
        for place, entry in enumerate(self.entries):
            if entry < 8:
                if place == 0 or self.skew_s:
                    volts = self.inputs(time_s + place * self.skew_s)
                counts = np.rint(np.nan_to_num(volts[:, entry], nan=11) * 3276.8)
                words[:, place] = counts.clip(-32768, 32767)
        if self.model == "1100":
            words = words >> 4 << 4
            words[:, 0] |= 0b11
        self._packet += words.astype("<i2").tobytes()
        whole = len(self._packet) - len(self._packet) % (16 << self.set["ps"])
        if whole:
            self.send(self._packet[:whole])
            self._packet = self._packet[whole:]
        if len(self.waiting) > self.buffer_bytes:
            self.scans = None
            self.waiting += b"stop 01"


def capancdt_block(counts, number):
    frames, channels = counts.shape
    present = sum(1 << 2 * channel for channel in range(channels))
    header = struct.pack(
        "<IIQIHHI", 2303019, 1001, present, 0, frames, 4 * channels, number % 2**32
    )
    return b"MEAS" + header + counts.astype("<i4").tobytes()


class CapaNcdtEmulator(Emulator):
    """Its frame counter is about to wrap."""

    def __init__(self, _, signal, range_um=2000.0):
        super().__init__(Loopback(), signal)
        self.commands, self.range_um = Loopback(), range_um
        self.ends.append(self.commands)
        self.keys = {
            "driver": "capancdt",
            "port": self.commands.port,
            "data_port": self.end.number,
            "ranges_um": [range_um] * len(self.inputs()),
        }

    def power_on(self):
        self._frames, self._typed = Metronome(0.0384), b""

    def tick(self):
        typed = self.commands.receive()
        self.commands.write(typed.replace(b"\r", b""))
        self._typed += typed
        if wanted := re.search(rb"\$STI(\d+)\r", self._typed):
            period_us = max(us for us in (256, 480, 960, 1920, 9600) if us <= int(wanted[1]))
            self._frames, self._typed = Metronome(period_us * 1e-6, 4), b""
            self.commands.write(b",%dOK\r\n" % period_us)
        number = self._frames.count - 40
        if len(time_s := self._frames.due()):
            fractions = np.nan_to_num(self.inputs(time_s) / self.range_um, nan=1).clip(0, 1)
            self.send(capancdt_block(np.rint(fractions * 0xFFFFFF), number))


def text_line(fields, checksum=True):
    body, check = ",".join(fields).encode(), 0
    for byte in body:
        check ^= byte
    return body + b"*%02X" % check * checksum + b"\r\n"


class LinesEmulator(Emulator):
    """A board whose microsecond counter is about to wrap."""

    def __init__(self, folder, signal, timestamps=True, checksum=True, rate_hz=200, clock=1.0):
        super().__init__(Pty(folder), signal)
        self.timestamps, self.checksum = timestamps, checksum
        self.rate_hz, self.clock = rate_hz, clock
        self.keys = {"driver": "lines", "port": self.end.port, "timestamps": timestamps}

    def power_on(self):
        self._lines = Metronome(1 / self.rate_hz)
        self.waiting += b"34\r\nADC ready, 24 bits\r\n"

    def tick(self):
        if len(time_s := self._lines.due()):
            stamps_us = ((time_s - self._lines.began_s) * self.clock - 0.1) * 1e6
            for stamp_us, row in zip(stamps_us, self.inputs(time_s), strict=True):
                stamp = [str(round(stamp_us) % 2**32)] * self.timestamps
                self.send(text_line([*stamp, *(f"{v:.6f}" for v in row)], self.checksum))
        # A UART does not wait for a listener.
        if len(self.waiting) > 1 << 16:
            self.waiting.clear()


def with_sum(text):
    return f"{text}{sum(text.encode('latin-1')) & 255:02X}"


class DconEmulator(Commanded):
    def __init__(self, folder, signal, checksum=False, code="08", data_format=0, address="01"):
        super().__init__(Pty(folder), signal)
        self.checksum, self.code, self.format, self.address = checksum, code, data_format, address
        self.keys = {"driver": "dcon", "port": self.end.port, "checksum": checksum}

    def answer(self, command):
        seal = with_sum if self.checksum else str
        if command == seal(f"${self.address}2"):
            return (
                seal(f"!{self.address}{self.code}06{self.format | self.checksum << 6:02X}") + "\r"
            )
        if command == seal(f"#{self.address}"):
            return seal(">" + "".join(map(self._field, self.inputs()))) + "\r"
        return None

    def _field(self, value):
        full, printed = {"08": (10, 10), "09": (5, 5), "0B": (0.5, 500), "0D": (20, 20)}[self.code]
        fraction = np.nan_to_num(value / full, nan=1).clip(-1, 1)
        if self.format == 2:
            return f"{min(round(fraction * 32768), 32767) & 0xFFFF:04X}"
        top = 100 if self.format == 1 else printed
        return f"{fraction * top:+07.{5 - len(str(top))}f}"


class KeyenceEmulator(Commanded):
    def __init__(self, folder, signal):
        super().__init__(Pty(folder), signal)
        self.response_codes, self.error, self.fault_code = [0, 0, 0], None, "+999.9999"
        self.keys = {"driver": "keyence", "port": self.end.port}

    def answer(self, command):
        if self.error:
            return f"ER,{command[:2]},{self.error}\r\n"
        if command == "M0":
            fields = (self.fault_code if np.isnan(mm) else f"{mm:+09.4f}" for mm in self.inputs())
            return ",".join(["M0", *fields]) + "\r\n"
        if asked := re.fullmatch(r"SR,(\d\d),103", command):
            return f"{command},{self.response_codes[int(asked[1])]}\r\n"
        return f"ER,{command[:2]},00\r\n"


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + struct.pack("<H", crc)


class ModbusEmulator(Emulator):
    """Signed millivolts in every other input register, from 16."""

    def __init__(self, folder, signal, tcp=False):
        super().__init__(Loopback() if tcp else Pty(folder), signal)
        self.tcp, self.echoes = tcp, False
        self.keys = {
            "driver": "modbus",
            "port": self.end.port,
            "address": 7,
            "registers": [16 + 2 * n for n in range(len(self.inputs()))],
            "unit": "V",
            "scale": 0.001,
        }

    def hear(self, data):
        size = 12 if self.tcp else 8
        while len(data) >= size:
            request, data = data[:size], data[size:]
            body = request[6:] if self.tcp else request[:6]
            if body[0] == 7 and (self.tcp or with_crc(body) == request):
                reply = self._reply(*struct.unpack(">xBHH", body))
                self.waiting += request * self.echoes
                head = request[:4] + struct.pack(">H", len(reply))
                self.send(head + reply if self.tcp else with_crc(reply))
        return data

    def _reply(self, function, first, count):
        millivolts = np.nan_to_num(self.inputs() * 1e3, nan=32767).round()
        table = np.column_stack([millivolts, np.full(len(millivolts), 1234)]).astype(">i2").ravel()
        if function != 4 or first < 16 or first + count > 16 + len(table):
            return bytes([7, function | 0x80, 2 if function == 4 else 1])
        return bytes([7, 4, 2 * count]) + table[first - 16 :][:count].tobytes()


class IioEmulator(Pluggable):
    """A folder as sysfs has it. Input 0 has a scale of its own, and all share an offset."""

    def __init__(self, folder, signal):
        self.path, self._signal = Path(folder, "iio:device0"), signal
        self.keys = {"driver": "iio", "port": str(self.path)}

    def plug(self):
        self.path.mkdir()
        self.write("in_voltage0_scale", "0.062500000")
        self.write("in_voltage_scale", "0.125000000")
        self.write("in_voltage_offset", "-100")
        self.signal = self._signal

    def unplug(self):
        shutil.rmtree(self.path, ignore_errors=True)

    def write(self, name, text):
        fresh = self.path / f".{time.monotonic_ns()}"
        fresh.write_text(f"{text}\n")
        fresh.replace(self.path / name)

    def _set(self, volts):
        self._signal = volts
        for number, value in enumerate(volts):
            self.write(f"in_voltage{number}_raw", round(value * (8000 if number else 16000)) + 100)

    signal = property(fset=_set)


def source_section(emulator, **more):
    """The [[sources]] section that reads it."""
    keys = emulator.keys | more
    return "\n[[sources]]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in keys.items())
