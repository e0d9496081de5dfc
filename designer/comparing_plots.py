from designer.comparing.plots import panels

__all__ = ["panels"]
