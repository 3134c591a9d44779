"""Measures a device: its ledger, its report, and the targets that it may meet."""
