"""The schematic: drawn once on a grid, and written as SVG or for KiCad."""
