"""Regions that lend each other strength.

    log Rt = a path that all share + its area's + its neighbours' + its own, which may jump

A region's first three come from the reports of the others alone, so its own reports count once. They enter its
ordinary fit as a known series with an uncertain error, in rivals that stand beside those that borrow nothing.
"""
