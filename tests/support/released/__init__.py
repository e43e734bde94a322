"""Lists what the program shows to the outside, so that tests can hold it against a release's record.

Each list is a set of facts, such as "assets.bank.kw[]: number". The files in `RELEASE` hold the facts that
these same functions found in release 0.1.0. Never regenerate them: a later release gets its own folder.
"""
