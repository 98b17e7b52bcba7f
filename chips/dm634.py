"""DM634, from SiTI's SP-DM634-A.003."""

from .assembler.program import Method
from .families.chip import Chip, Column, Gbc
from .families.points import MODE_RESETS_GBC, OpenPoint, Trial, TrialResult, TrialSkipped
from .families.pwm import GbcPwm

_MULTIPLIERS = (
    *((5, 41.13), (10, 39.35), (20, 36.78), (30, 35.09)),
    *((40, 33.75), (50, 32.53), (60, 31.35), (70, 30.09)),
)


def _find_gck_start(trial: Trial) -> TrialResult:
    """Find `gck_start` by eye. With the wrong count, a sixteenth of an LED's light falls on another row."""
    if trial.key("scan_rows") == 1:
        raise TrialSkipped("it shows, and matters, only where rows are scanned")
    described = trial.key("gck_start") or 65_536
    trial.light_one()
    if trial.ask("glowing", "How many LEDs glow, even faintly?", "1", "2") == "1":
        return TrialResult(
            described, "one output's light stays in its row", {"gck_start": trial.key("gck_start")}
        )
    other = {4096: 65_536, 65_536: 4096}.get(described)
    evidence = (
        f"with {described}, one output's light falls on two rows (if it does with both, raise blank_ns)"
    )
    return TrialResult(other, evidence, {"gck_start": other} if other else {})


_OPEN_POINTS = (
    OpenPoint(
        "gck_start", "At which GCK pulse after the mode command do the outputs start?", _find_gck_start
    ),
    MODE_RESETS_GBC,
)


DM634 = Chip(
    name="DM634",
    code=5,
    bits=16,
    sequences=GbcPwm,
    methods=(Method.ALL_ONES, Method.REAL_TIME, Method.MONITOR),
    # The word is G6..G0, and then O/S.
    gbc=Gbc(bits=7, default=95, offset=1, full_scale=96, word_bits=8, zero_mask=1, aux_last=True),
    settings=("gck_start",),
    edge_pin="SOMODE",
    records_low=True,
    columns=(
        Column(vcc=5.0, rise_to_dao_ns=25, fall_to_dao_ns=14.4, multipliers=_MULTIPLIERS),
        Column(vcc=3.3, rise_to_dao_ns=30.5, fall_to_dao_ns=18.3, multipliers=_MULTIPLIERS),
    ),
    output_ns=51.5 + 7 * 34,
    oscillator_mhz=(14.4, 18, 22),
    vcc_range=(3.3, 5.5),
    short_shares=(0.65,),
    current_range_ma=(5, 90),
    rext_max_ma=70,
    on_share=0.5,
    rext_volts=1.23,
    supply_ma=((570, 17.61), (2200, 8.27), (12400, 5.97)),
    alarm_c=110,
    packages=(("SSOP24", 69), ("SOP24", 50), ("TSSOP24E", 29)),
    open_points=_OPEN_POINTS,
)
