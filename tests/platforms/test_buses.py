"""The exports for pixels and for Wishbone in Icarus, driven by other people's bus masters."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from dmchain import platforms
from dmchain.display import Display, Layout, Monitor

from .lint import lint

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")

DISPLAY = Display(
    chip="DM13H",
    length=2,
    clock_mhz=2,
    width=5,
    height=2,
    depth=4,
    gamma=1,
    layout=Layout(unused=(15,), serpentine=True),
)

BENCH = """`timescale 1ns / 1ps
module bench(input clk, input rst, output refresh, output [31:0] out, input [31:0] open, {ports});
  wire [3:0] next;
  wire dao;
  reg [3:0] pads = 1;
  reg rose = 0, fell = 0, early = 0;
  always @(posedge clk) {{pads, rose, early}} <= {{next, dao, fell}};
  always @(negedge clk) fell <= dao;
  dmchain controller(.clk(clk), .rst(rst), .refresh(refresh), .pins__dao(rose), .pins__dao_early(early),
    .pins__clk(next[3]), .pins__lat(next[2]), .pins__dai(next[1]), .pins__en_n(next[0]), {connections});
  dmchain_chips #(.SEED(3)) chips(.clk(pads[3]), .lat(pads[2]), .dai(pads[1]), .en_n(pads[0]), .dao(dao),
    .out(out), .fault_open(open));
endmodule
"""
PORTS = {
    "pixels": "input [23:0] s_axis_tdata, input s_axis_tvalid, output s_axis_tready, input s_axis_tuser,"
    " input s_axis_tlast, input [7:0] brightness, input jobs__valid, input [2:0] jobs__payload,"
    " input faults__ready",
    "wishbone": "input wb__cyc, input wb__stb, input wb__we, input [3:0] wb__sel, input [4:0] wb__adr,"
    " input [31:0] wb__dat_w, output [31:0] wb__dat_r, output wb__ack",
}


@pytest.mark.parametrize("interface", PORTS)
@pytest.mark.slow(unless=["pixels"])
def test_another_projects_master_shows_a_picture_through_the_export(interface, tmp_path, monkeypatch):
    controller = platforms.export(DISPLAY, interface=interface, system_hz=4e6)
    run_cocotb(tmp_path, monkeypatch, BENCH, PORTS[interface], controller, DISPLAY, interface)


def run_cocotb(tmp_path, monkeypatch, bench, ports, controller, display, test):
    connections = ", ".join(f".{port}({port})" for port in re.findall(r"(\w+)(?:,|$)", ports))
    files = {
        "bench.v": bench.format(ports=ports, connections=connections),
        "controller.v": controller,
        "chips.v": platforms.export_models(display),
        "registers.h": platforms.export_header(display, interface="wishbone"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for language in "-g2005", "-g2012":
        lint(tmp_path / "controller.v", language)

    monkeypatch.syspath_prepend(Path(__file__).parent)
    icarus = get_runner("icarus")
    icarus.build(
        sources=[tmp_path / name for name in files if name.endswith(".v")],
        hdl_toplevel="bench",
        build_dir=tmp_path,
    )
    environment = {"HEADER": str(tmp_path / "registers.h")}
    results = icarus.test("bus_masters", "bench", test_filter=f"{test}$", extra_env=environment)
    assert get_results(results) == (1, 0)


PADDED_BENCH = """`timescale 1ns / 1ps
module bench(input clk, input rst, output refresh, output [31:0] out, input [31:0] open, output irq, {ports});
  wire dck, lat, dai, en_n, dao;
  dmchain controller(.clk(clk), .rst(rst), .refresh(refresh), .irq(irq), .pad_clk(dck), .pad_lat(lat),
    .pad_dai(dai), .pad_en_n(en_n), .pad_dao(dao), {connections});
  dmchain_chips #(.SEED(3), .STOP_ON_VIOLATION(1)) chips(.clk(dck), .lat(lat), .dai(dai), .en_n(en_n),
    .dao(dao), .out(out), .fault_open(open));
endmodule
"""


@pytest.mark.slow
def test_an_export_with_pads_needs_no_glue_and_an_open_led_raises_irq(tmp_path, monkeypatch):
    ports, watched = PORTS["wishbone"], replace(DISPLAY, monitor=Monitor(every_s=0.007))
    controller = platforms.export(watched, interface="wishbone", system_hz=4e6, pads=True)
    run_cocotb(tmp_path, monkeypatch, PADDED_BENCH, ports, controller, watched, "interrupt")


@pytest.mark.parametrize(("interface", "link"), [("link", "spi"), ("link", "uart"), ("levels", "uart")])
@pytest.mark.slow
def test_the_headers_table_and_the_constraints_name_the_modules_own_ports(interface, link, animated):
    display = replace(animated[0], link=link, count=2, height=2, scan_rows=2, monitor=Monitor())
    verilog = platforms.export(display, interface=interface, pads=True)
    top = verilog[verilog.index("module dmchain(") :].partition("endmodule")[0]
    ports = {
        (name, way, int(msb or 0) + 1)
        for way, msb, name in re.findall(r"(in|out)put (?:\[(\d+):0\] )?(\w+);", top)
    }
    table = re.findall(r"^// (\w+) +(in|out) +(\d+) +\w", verilog, re.MULTILINE)
    assert {(name, way, int(bits)) for name, way, bits in table} == ports and "SB_" not in verilog

    sdc = platforms.export_sdc(display, interface=interface, pads=True)
    constrained = set(re.findall(r"\w+", " ".join(re.findall(r"get_ports (\{.*\}|\w+)", sdc))))
    names = {name for name, _, _ in ports}
    assert {name for name in names if name.startswith("pad_")} < constrained <= names
    assert ("create_clock -name sck" in sdc) == (link == "spi")


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_register_header_is_c99_and_takes_a_fault_apart(tmp_path):
    (tmp_path / "sign.h").write_text(platforms.export_header(DISPLAY, interface="wishbone", name="sign"))
    (tmp_path / "main.c").write_text("""#include <stdio.h>
        #include "sign.h"
        int main(void) {
            unsigned fault = SIGN_FAULT_VALID | 3u << 22 | 9u << 18 | 700u << 8 | 2u << 4 | SIGN_KIND_GND;
            printf("%u %u %u %u %u", SIGN_FAULT_KIND_OF(fault), SIGN_FAULT_CHAIN_OF(fault),
                   SIGN_FAULT_CHIP_OF(fault), SIGN_FAULT_OUTPUT_OF(fault), SIGN_FAULT_ROW_OF(fault));
        }""")
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out") == b"2 2 700 9 3"
