"""Antenna layouts: reading them from files, generating them, and converting their coordinates."""
