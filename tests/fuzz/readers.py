"""Every reader, by the name that benchmarks/fuzz.py takes."""

from . import captures, stored, streams

READERS = {
    "toml": stored.Toml,
    "csv-map": stored.CsvMap,
    "calibration": stored.Calibration,
    "wled": stored.Wled,
    "xlights": stored.Xlights,
    "bdf": stored.Bdf,
    "vcd": captures.Vcd,
    "saleae": captures.Saleae,
    "sigrok": captures.Sigrok,
    "sigrok-csv": captures.SigrokCsv,
    "fst": captures.Fst,
    "reply": streams.Reply,
    "client": streams.Link,
    "ddp": streams.Ddp,
    "sacn": streams.Sacn,
    "artnet": streams.Artnet,
}
