"""The HTTP collector: two processes, so that an acknowledgement never waits for an estimate.

`intake` checks devices' reports and commits them to the `inbox`. The main process reads the inbox
as a source of the live pipeline, and shows the records through `admin`.
"""
