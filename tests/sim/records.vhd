-- The source of records.ghw: the pins of test_captures.py, in a record.
library ieee;
use ieee.std_logic_1164.all;

entity bench is end;

architecture sim of bench is
  type connector is record
    dck, le, sin : std_logic;
  end record;
  signal leds : connector := ('0', '0', '0');
begin
  leds.dck <= '1' after 500 ns, '0' after 1000 ns;
  leds.le <= '1' after 1500 ns, '0' after 1750 ns;
  leds.sin <= '1' after 250 ns, '0' after 1000 ns;
end;
