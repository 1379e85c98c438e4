"""The store on disk: manifest, tables, parts and cube."""
