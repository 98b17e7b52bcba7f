"""The way back from the chips: DAO and ALARM are sampled, and their results kept until they are reported."""
