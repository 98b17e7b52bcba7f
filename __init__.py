"""FPGA controllers and chip models for LED displays built on SiTI's DM13x and DM63x drivers."""
