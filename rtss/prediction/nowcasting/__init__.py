"""Nowcasts: the counts that will eventually be reported, from the releases so far.

``history`` replays the releases, ``ladder`` and ``delay`` learn how complete a count is at each age, ``trend`` lets
neighbouring days help each other, and ``predictive`` joins them and learns the size of the errors. ``endings`` is for
panels without report dates.
"""
