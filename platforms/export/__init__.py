"""The files for other tools: the controller and the models as Verilog, and C headers."""
