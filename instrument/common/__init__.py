"""Arrays, quantities, users' files and tables of options."""
