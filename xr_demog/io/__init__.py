"""Readers: tables, census records and COMPADRE."""
