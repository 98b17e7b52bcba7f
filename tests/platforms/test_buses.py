"""The exports for pixels and for Wishbone in Icarus, driven by other people's bus masters."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from dmchain import platforms
from dmchain.display import Display, Layout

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
def test_another_projects_master_shows_a_picture_through_the_export(interface, tmp_path, monkeypatch):
    connections = ", ".join(f".{port}({port})" for port in re.findall(r"(\w+)(?:,|$)", PORTS[interface]))
    files = {
        "bench.v": BENCH.format(ports=PORTS[interface], connections=connections),
        "controller.v": platforms.export(DISPLAY, interface=interface, system_hz=4e6),
        "chips.v": platforms.export_models(DISPLAY),
        "registers.h": platforms.export_header(DISPLAY, interface="wishbone"),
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
    results = icarus.test("bus_masters", "bench", test_filter=f"{interface}$", extra_env=environment)
    assert get_results(results) == (1, 0)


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
