"""Backgrounds are clear and colours are mid-tones, so one figure serves a light page and a dark one."""

SERIES = ("#2f81e0", "#e8801a", "#22a06b", "#9b6ade", "#e0484d", "#16a3b5", "#86909c")
BLUE, ORANGE, GREEN, PURPLE, RED, TEAL, GREY = SERIES
PINK, OLIVE = "#d2559f", "#a08c24"
SIDE_COLOURS = {"source": BLUE, "load": ORANGE}
GRID = "rgba(134,144,156,0.22)"
CLEAR = "rgba(0,0,0,0)"


def faint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
