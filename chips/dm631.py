"""DM631, from SiTI's SP-DM631-A.003."""

from .assembler.program import Method
from .families.chip import Chip, Column
from .families.pwm import Pwm

_MULTIPLIERS = (
    *((5, 50.40), (10, 49.38), (20, 49.16), (30, 48.40), (40, 47.60)),
    *((50, 46.72), (60, 45.03), (70, 44.32), (80, 43.62), (90, 42.69)),
)

DM631 = Chip(
    name="DM631",
    code=4,
    bits=12,
    sequences=Pwm,
    methods=(Method.ALL_ONES, Method.REAL_TIME, Method.MONITOR),
    edge_pin="SOMODE",
    records_low=True,
    columns=(
        Column(
            vcc=5.0,
            rise_to_dao_ns=37.16,
            fall_to_dao_ns=14.4,
            en_lag_ns=45.74 - 23.76,
            multipliers=_MULTIPLIERS,
        ),
        Column(
            vcc=3.3, rise_to_dao_ns=21.2, fall_to_dao_ns=18.3, en_lag_ns=48.8 - 29.6, multipliers=_MULTIPLIERS
        ),
    ),
    output_ns=48.8 + 7 * 34,
    oscillator_mhz=(14.4, 18, 22),  # the datasheet's maximum is 21.6; DM634's is allowed for
    vcc_range=(3.3, 5.5),
    current_range_ma=(5, 90),
    on_share=0.5,
    rext_volts=1.23,
    supply_ma=((570, 17.11), (2200, 8.10), (12400, 5.91)),
    packages=(("SSOP24", 70), ("SOP24B", 66), ("SOP24", 51), ("TSSOP24E", 30), ("QFN32", 28)),
)
