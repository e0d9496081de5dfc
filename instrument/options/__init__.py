"""Tables of options that users may set, declared once for parser, forms and docs."""
