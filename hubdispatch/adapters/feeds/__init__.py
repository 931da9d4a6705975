"""Series that are polled from a URL or a file, outside the cycle.

A `request` has its placeholders filled in and is sent by `download`. A `feed` turns the reply into
series; the `poller` does that for as long as the daemon runs, and `single_fetch` for one plan.
"""
