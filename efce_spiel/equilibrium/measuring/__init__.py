"""Measures a device: its ledger, its incentives, its report, and the targets that it may meet."""
