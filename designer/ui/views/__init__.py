"""One module for each page, or each large part of one."""
