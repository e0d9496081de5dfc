"""A board as a KiCad project, in the file formats of KiCad 8, which later versions open."""
