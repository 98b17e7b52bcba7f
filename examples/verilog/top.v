// A picture of your own on a 64x64 HUB75 panel, around the file that this command writes:
//   dmchain export examples/hub75.toml --interface pixels --system-mhz 48 --out dmchain.v
module top (
  input wire clk,  // 48 MHz
  input wire rst,
  // One register on every pin. Only EN idles high.
  output reg shift_clk = 0,
  output reg lat = 0,
  output reg en_n = 1,
  output reg [4:0] row = 0,
  output reg [5:0] dai = 0
);
  // The picture: red grows to the right, and green downward.
  reg [5:0] x = 0, y = 0;
  wire ready;
  always @(posedge clk)
    if (rst) {y, x} <= 0;
    else if (ready) {y, x} <= {y, x} + 12'd1;

  wire next_clk, next_lat, next_en_n;
  wire [4:0] next_row;
  wire [5:0] next_dai;
  always @(posedge clk) {shift_clk, lat, en_n, row, dai} <= {next_clk, next_lat, next_en_n, next_row, next_dai};

  dmchain controller (
    .clk(clk), .rst(rst),
    .s_axis_tdata({x, 2'b00, y, 2'b00, 8'd0}), .s_axis_tvalid(1'b1), .s_axis_tready(ready),
    .s_axis_tuser({y, x} == 0), .s_axis_tlast(x == 63),
    .brightness(8'd255),
    .jobs__valid(1'b0), .jobs__payload(3'd0), .faults__ready(1'b1),
    .pins__clk(next_clk), .pins__lat(next_lat), .pins__en_n(next_en_n), .pins__row(next_row), .pins__dai(next_dai)
  );
endmodule
