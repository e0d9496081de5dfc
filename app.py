"""The app, for `streamlit run app.py`. `loadsmith ui` starts the same from anywhere."""

from designer.ui.frame import show

show()
