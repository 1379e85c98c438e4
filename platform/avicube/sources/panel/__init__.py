"""The site-by-year panel that BBS files and plain count tables both become."""
