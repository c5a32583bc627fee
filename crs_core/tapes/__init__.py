"""From bytes to records, whatever they hold: archives, compression, containers and findings.

May import settings and basics.
"""
