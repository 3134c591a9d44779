"""Trigger-regret minimization. A learner sees its own treeplex and utilities, nothing else."""
