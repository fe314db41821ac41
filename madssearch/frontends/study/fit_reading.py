"""The tables `[fit]` and `[[fit]]` of a study file."""

import os
from pathlib import Path
from typing import Any

from madssearch.frontends.named.fit import Fit
from madssearch.frontends.study.keys import blamed, read_table, read_text


def read_fits(given: Any, home: Path) -> list[Fit]:
    """`home` is the folder of the study file."""
    tables, fits = given if isinstance(given, list) else [given], []
    for number, table in enumerate(tables, start=1):
        with blamed(f"fit {number}" if len(tables) > 1 else "fit"):
            if "case" in read_table(table):
                raise ValueError(
                    "case is not supported, as a study has no cases; name each curve as an output"
                )
            keys = read_table(table, ("data", "along", "sigma", "loss"))
            if "data" not in keys:
                raise ValueError("data is missing: it names the table of measurements")
            with blamed("data"):
                if not isinstance(keys["data"], dict):
                    keys["data"] = home / os.path.expanduser(read_text(keys["data"]))
            fits.append(Fit(**keys))
    return fits
