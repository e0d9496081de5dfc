"""The names of a reading's IP3 and P1dB, and when it has neither."""

INTERCEPT_KEYS = frozenset({"oip3_dbm", "iip3_dbm"})
COMPRESSION_KEYS = frozenset({"output_p1db_dbm", "input_p1db_dbm"})
LINEARITY_KEYS = INTERCEPT_KEYS | COMPRESSION_KEYS
OFF_A = 1e-5  # with less at rest, a stage has no small-signal gain to refer to
UNREAD = "was not read"  # in the detail of a reading that lacks one that was wanted
