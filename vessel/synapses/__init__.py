"""Synapse groups, the rules that connect them, and hyperedges."""
