"""Pages, tables and number formats, shared by the report, the app and the command line."""
