"""Binary-coded modulation: how on/off chips make grey levels, and the schedule that does it best."""
