"""Files in the layouts of other systems, made from given values, and `mgw import` run on them."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gateway.cli import main

NEW_YORK = ZoneInfo("America/New_York")


@dataclass
class Result:
    account: dict
    times: list
    columns: dict

    @property
    def notes(self):
        return " ".join(
            [*(note for file in self.account["files"] for note in file["notes"]), *self.account["notes"]]
        )

    def at(self, column, time):
        return self.columns[column][self.times.index(datetime.fromisoformat(time))]


class Importer:
    """Takes files as text or paths, and flags."""

    def __init__(self, folder):
        self.folder, self.out, self._count = folder, folder / "out.csv", 0

    def file(self, text):
        self._count += 1
        path = self.folder / f"in{self._count}.csv"
        path.write_text(text)
        return path

    def run(self, *words):
        words = [str(self.file(word) if "\n" in str(word) else word) for word in words]
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as error:
            status = main(["import", "--out", str(self.out), *words])
        return status, out.getvalue(), error.getvalue()

    def __call__(self, *words):
        status, out, error = self.run(*words, "--json")
        assert status == 0, error
        header, *rows = csv.reader(self.out.read_text().splitlines())
        columns = {
            name: np.array([float(row[index] or "nan") for row in rows])
            for index, name in enumerate(header)
            if index
        }
        return Result(json.loads(out), [datetime.fromisoformat(row[0]) for row in rows], columns)

    def refusal(self, *words):
        before = self.out.read_bytes() if self.out.exists() else None
        status, out, error = self.run(*words)
        assert (status, out, error.count("\n")) == (2, "", 1), out + error
        assert (self.out.read_bytes() if self.out.exists() else None) == before
        assert not list(self.folder.glob(".mgw*"))
        return error


def clock(start, count, minutes=60, zone=UTC):
    first = datetime.fromisoformat(start).replace(tzinfo=zone).astimezone(UTC)
    return [(first + timedelta(minutes=minutes * row)).astimezone(zone) for row in range(count)]


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def table(header, times, *columns, form="%Y-%m-%dT%H:%M:%S%z"):
    cells = [np.broadcast_to(np.array(column, dtype=object), len(times)) for column in columns]
    return lines(
        header,
        (",".join([f"{time:{form}}", *map(str, row)]) for time, *row in zip(times, *cells, strict=True)),
    )


def nsrdb(times, ghi, zone_h=-7, units_row=""):
    top = lines(
        "Source,Location ID,City,State,Country,Latitude,Longitude,Time Zone,Elevation,Local Time Zone",
        f"NSRDB,1,-,-,-,40.5,-105.0,{zone_h},1600,-7",
    )
    header = "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI,Temperature,,," + units_row
    return top + table(header, times, 999, ghi, 5, form="%Y,%-m,%-d,%-H,%-M")


def pvgis(header, times, *columns, slope=30, azimuth=0):
    top = lines(
        "Latitude (decimal degrees):\t-1.300",
        "Longitude (decimal degrees):\t36.800",
        "Radiation database:\tPVGIS-SARAH3\n\n",
        f"Slope: {slope} deg. ",
        f"Azimuth: {azimuth} deg. ",
        "Nominal power of the PV system (c-Si) (kWp):\t2.5",
    )
    return top + table(header, times, *columns, form="%Y%m%d:%H%M") + "\nP: PV system power (W)\n"


def nasa(times, light, unit="Wh/m^2", standard="UTC", parts=("YEAR,MO,DY,HR", "%Y,%-m,%-d,%-H")):
    top = lines(
        "-BEGIN HEADER-",
        "NASA/POWER CERES/MERRA2 Native Resolution Data",
        f"Dates (month/day/year): 01/01/2024 through 12/31/2024 in {standard}",
        "Location: Latitude  -19.2   Longitude -63.3",
        "T2M_MAX     MERRA-2 Temperature at 2 Meters Maximum (C)",
        f"ALLSKY_SFC_SW_DWN     CERES SYN1deg All Sky Surface Shortwave Downward Irradiance ({unit})",
        "WS2M     MERRA-2 Wind Speed at 2 Meters (m/s)",
        "-END HEADER-",
    )
    return top + table(f"{parts[0]},T2M_MAX,ALLSKY_SFC_SW_DWN,WS2M", times, 40, light, 5, form=parts[1])


def emporia(times, mains, unit="kWhs", solar=None, form="%m/%d/%Y %H:%M:%S"):
    names = ["Mains_A", "Mains_B", "Mains_C", "Sub Panel-Mains_A"] + ["Solar/Generation-Roof"] * (
        solar is not None
    )
    header = ",".join(["Time Bucket (America/New_York)", *(f"Home-{name} ({unit})" for name in names)])
    half = np.asarray(mains) / 2
    return table(header, times, half, half, "No CT", 9, *([] if solar is None else [solar]), form=form)


def home_assistant(**entities):
    rows = (
        f"sensor.{name},{state},{time:%Y-%m-%dT%H:%M:%S}.000Z"
        for name, (times, states) in entities.items()
        for time, state in zip(times, states, strict=True)
    )
    return lines("entity_id,state,last_changed", rows)
