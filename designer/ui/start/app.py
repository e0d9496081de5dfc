"""The script that `loadsmith ui` serves."""

from designer.ui.frame import show

if __name__ == "__main__":
    show()
