"""The controller's side of the fictional DEMO16: its figures, and the two sequences that are its own."""

from dmchain.chips import Chip, Column, Do, Gbc, Method, OnOff, Test


class Demo16Sequences(OnOff):
    """OnOff already sends frames, makes grey levels and scans rows."""

    def write_settings(self) -> None:
        s = self.s
        self.pause()
        s.wave(
            clk="_######_",
            lat="__#_#___",
        )
        self.shift_settings()
        s.latch()
        # The gain may wait for an image's latch. The next refresh gives one before it lights anything.

    def diagnose(self) -> None:
        with self.each_chain():
            self.probe()
            with self.reporting(Test.OPEN):
                self.pause()
                with self.each_row():
                    self.shift(Do.ONE)
                    self.s.latch()
                    self.next_row()
                    self.row_on(settle=True)
                    self.s.wave(
                        clk="_______",
                        lat="_____#_",
                        en_n="______#",
                    )
                    self.read_out()


DEMO16 = Chip(
    name="DEMO16",
    bits=1,
    sequences=Demo16Sequences,
    methods=(Method.ALL_ONES,),
    records_low=True,  # a 0 on DAO is an open LED
    gbc=Gbc(bits=4, default=7, offset=1, full_scale=16, word_bits=4),
    columns=(Column(vcc=3.3, rise_to_dao_ns=25),),
    rated_mhz=20,
    output_ns=60,
    pulse_ns=80,
    vcc_range=(3.0, 3.6),
    current_range_ma=(2, 40),
    rext_volts=1.2,
    supply_ma=((1000, 8), (4000, 4)),
    packages=(("SSOP24", 90),),
)
