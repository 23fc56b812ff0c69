"""What devices and the collector agree on about a report, beyond its protocol."""

REPORT_FORMAT = 1
LONGEST_KEY = 256
