import importlib
import json
import re
import shutil
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

import pytest

from dmchain import platforms, toolchain
from dmchain.cli import main
from dmchain.errors import DmchainError

# The function of the same name hides this module.
flow = importlib.import_module("dmchain.platforms.ice40.build")


@pytest.fixture(scope="module")
def strip(chain):
    return lambda board="icebreaker", **settings: chain("DM634", 4, board, baud=12_000_000, **settings)


@pytest.fixture
def earlier(strip, built, tmp_path):
    """A folder that holds a finished build."""
    return shutil.copytree(built(strip())[1], tmp_path / "mön dossier")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("board", platforms.BOARDS)
@pytest.mark.slow
def test_four_dm634s_build_on_every_board(board, strip, built):
    report, folder = built(strip(board))
    assert json.loads((folder / "report.json").read_text()) == asdict(report)
    assert report.clock_hz == report.system_hz / 2 == (25e6 if board == "tinyfpga_bx" else 24.75e6)
    assert report.fmax_hz >= report.system_hz
    assert report.logic_cells <= 880
    assert report.block_rams <= platforms.fit(strip(board)).block_rams
    assert b"\x7e\xaa\x99\x7e" in (folder / "top.bin").read_bytes()[:16]  # an iCE40 bitstream's preamble


@pytest.fixture
def cells(chain, built):
    display = chain("DM137", 1, count=2, baud=12_000_000)  # as in test_netlist.py, to share its build
    return json.loads((built(display)[1] / "netlist.json").read_text())["modules"]["top"]["cells"]


@pytest.mark.slow
def test_the_sample_at_the_clocks_fall_waits_a_cycle_for_its_partner(cells):
    # Without that register DAO is still read, but nearer to its edge than promised.
    def registers_after(net):
        following = [c["connections"] for c in cells.values() if c["type"] == "SB_DFF"]
        return max((1 + registers_after(ports["Q"]) for ports in following if ports["D"] == net), default=0)

    assert registers_after(cells["dao0"]["connections"]["D_IN_1"]) == 1  # then the chain is chosen


def test_outputs_leave_their_io_cells_registered_and_safe_before_any_clock(cells):
    modes = {
        name.partition("$")[0]: cell["parameters"]["PIN_TYPE"][:4]
        for name, cell in cells.items()
        if cell["type"] == "SB_IO" and cell["connections"].get("D_OUT_0")
    }
    low, high = "0101", "0111"  # always driven from the register, which starts at 0; 0111 inverts it
    assert modes == dict(clk=low, lat=low, dai0=low, dai1=low, os=low, en_n=high, tx=high)


@pytest.mark.slow
def test_the_tools_run_again_only_for_a_change(strip, earlier, monkeypatch):
    def refuse(tool, *_):
        raise DmchainError(f"{tool} ran")

    monkeypatch.setattr(toolchain, "run", refuse)
    platforms.build(strip(), earlier)
    for display, seed in ((strip(), 2), (strip(pins=(("lat", "27"),)), 1), (strip(gbc=10), 1)):
        with pytest.raises(DmchainError, match="yosys ran"):
            platforms.build(display, earlier, seed)
    (earlier / "top.bin").write_bytes(b"damaged")
    with pytest.raises(DmchainError, match="yosys ran"):
        platforms.build(strip(), earlier)


@pytest.mark.slow
def test_missed_timing_fails_and_leaves_the_earlier_build_whole(chain, earlier, monkeypatch):
    before = contents(earlier)
    monkeypatch.setattr("dmchain.display.timing._SYSTEM_HZ", 100e6)
    with pytest.raises(DmchainError, match=r"timing is not met: .* reaches \d\d\.\d+ MHz .* is 99\.\d+ MHz"):
        platforms.build(chain("DM137", 1, readback=False), earlier)
    after = contents(earlier)
    assert b"Critical path" in after.pop("failed.log")
    assert after == before


@pytest.fixture
def placer(monkeypatch):
    """Stands in for the tools, each seed reaching the MHz that it is given. Returns a list of their runs."""

    def install(mhz_by_seed, **other_clocks):
        runs = []

        def run(tool, args, work):
            seed = int(args[args.index("--seed") + 1]) if "--seed" in args else None
            runs.append(seed or tool)
            for name in "top.rpt", "top.tim", "top.json", "top.bin":
                (work / name).write_text(str(runs))
            if seed:
                clock = {"achieved": mhz_by_seed[seed], "constraint": 49.5}
                used = {"ICESTORM_LC": {"used": 1}, "ICESTORM_RAM": {"used": 1}}
                clocks = {"clk": clock, **other_clocks}
                (work / "timing.json").write_text(json.dumps({"fmax": clocks, "utilization": used}))

        monkeypatch.setattr(toolchain, "run", run)
        return runs

    return install


@pytest.mark.slow
def test_a_narrow_miss_is_placed_again_and_the_result_is_reused(strip, placer, tmp_path):
    runs, said = placer({1: 48, 2: 40, 3: 50}), []
    report = platforms.build(strip(), tmp_path, step=lambda words: nullcontext(said.append(words)))
    assert (report.seed, report.fmax_hz) == (3, 50e6)
    assert "Seed 1 reached 48.00 of 49.50 MHz; placing and routing again with seed 2" in said
    assert platforms.build(strip(), tmp_path) == report
    assert runs == ["yosys", 1, 2, 3, "icepack"]


@pytest.mark.parametrize(("mhz", "seeds", "words"), [(49, range(5, 13), "--seed 13"), (40, [5], "too far")])
@pytest.mark.slow
def test_the_search_for_a_seed_ends(strip, placer, tmp_path, mhz, seeds, words):
    runs = placer(dict.fromkeys(range(20), mhz))
    with pytest.raises(DmchainError, match=words):
        platforms.build(strip(), tmp_path, 5)
    assert runs == ["yosys", *seeds]
    assert list(contents(tmp_path)) == ["failed.log"]


@pytest.mark.parametrize("clock_mhz", [None, 12.4])
@pytest.mark.slow
def test_the_clock_that_a_missed_timing_names_is_slow_enough(chain, placer, tmp_path, clock_mhz):
    placer({1: 40})
    with pytest.raises(DmchainError, match="set clock_mhz") as refusal:
        platforms.build(chain(clock_mhz=clock_mhz), tmp_path)
    [cure] = re.findall(r"clock_mhz = ([\d.]+)", str(refusal.value))
    assert 35e6 < platforms.system_hz(chain(clock_mhz=float(cure))) < 40e6


@pytest.mark.parametrize(
    ("system_mhz", "sck", "words"),
    [
        (
            60,
            {"achieved": 27, "constraint": 29},
            r"27\.00 MHz and its SPI clock is 29\.00 .* spi_mhz = 25\.6",
        ),
        (60, {"achieved": 70, "constraint": 12}, "did not time the design at its 29 MHz"),
        (35, {"achieved": 70, "constraint": 29}, r"set clock_mhz = [\d.]+ and spi_mhz = [\d.]+"),
    ],
)
@pytest.mark.slow
def test_sck_is_judged_as_a_clock_of_its_own(chain, placer, tmp_path, system_mhz, sck, words):
    placer({1: system_mhz}, sck=sck)
    with pytest.raises(DmchainError, match=words):
        platforms.build(chain(link="spi", spi_mhz=29), tmp_path, tries=1)


@pytest.mark.parametrize("name", flow.PRODUCTS)
@pytest.mark.slow
def test_a_file_that_cannot_be_written_leaves_all_the_earlier_ones(strip, placer, tmp_path, name):
    placer({1: 60, 2: 60})
    platforms.build(strip(), tmp_path)
    before = contents(tmp_path)
    (tmp_path / name).unlink()
    (tmp_path / name).mkdir()
    with pytest.raises(DmchainError, match=f"{name} is not an ordinary file"):
        platforms.build(strip(pins=(("lat", "27"),)), tmp_path, 2)
    (tmp_path / name).rmdir()
    assert contents(tmp_path) | {name: before[name]} == before


def test_an_export_that_runs_out_of_room_leaves_both_earlier_files(tmp_path, size_limit, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platforms, "export", lambda *_, **__: "v" * 100_000)
    Path("display.toml").write_text("[chain]\nchip = 'DM634'\nlength = 3\n[display]\nwidth = 4\nheight = 4")
    for name in "top.v", "top.h":
        Path(name).write_text("earlier")
    before = contents(tmp_path)
    with size_limit(50_000), pytest.raises(SystemExit, match="2"):
        main(["export", "display.toml", "--out", "top.v", "--header", "top.h"])
    assert "cannot write top.v" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("clocks", [{}, {"clk": {"achieved": 60.0, "constraint": 12.0}}])
def test_a_clock_that_nextpnr_did_not_know_is_no_pass(clocks, tmp_path):
    (tmp_path / "timing.json").write_text(json.dumps({"fmax": clocks, "utilization": {}}))
    with pytest.raises(DmchainError, match=r"did not time the design at its 49\.5 MHz"):
        flow._read_timing(tmp_path / "timing.json", 49.5e6)
