"""The cube for people and other programs: `page.write_report` and `export.export`."""
