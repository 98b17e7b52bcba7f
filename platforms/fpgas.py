"""The iCE40 devices that the tools support, and what each holds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fpga:
    """The resources of one die."""

    logic_cells: int
    block_rams: int
    sprams: int = 0


# nextpnr gives a part all that its die has: the 4K parts are 8K, UP3K is UP5K, and every iCE5LP is 4K.
FPGAS = {
    **dict.fromkeys(("iCE40LP1K", "iCE40HX1K"), Fpga(1280, 16)),
    **dict.fromkeys(("iCE40LP4K", "iCE40HX4K", "iCE40LP8K", "iCE40HX8K"), Fpga(7680, 32)),
    **dict.fromkeys(("iCE40UP3K", "iCE40UP5K"), Fpga(5280, 30, 4)),
    **dict.fromkeys(("iCE5LP1K", "iCE5LP2K", "iCE5LP4K"), Fpga(3520, 20)),
}
