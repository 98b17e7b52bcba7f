// The driver on the models. The chips' other inputs are unconnected, which enables them and picks the open test.
module bench (
  input wire clock,
  input wire start,
  input wire [31:0] picture,
  input wire [31:0] fault_open,
  output wire busy,
  output wire [31:0] answer,
  output wire [31:0] out
);
  wire clk, lat, dai, dao;
  driver driver (.clock, .start, .picture, .busy, .bits(answer), .clk, .lat, .dai, .dao);
  // A broken timing rule or an unknown command ends the simulation, which fails the test.
  dmchain_chips #(.SEED(1), .STOP_ON_VIOLATION(1)) chips (.clk, .lat, .dai, .dao, .out, .fault_open);
endmodule
