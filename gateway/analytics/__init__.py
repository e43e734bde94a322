"""Figures made from the record and the plan: totals, outlook and savings."""
