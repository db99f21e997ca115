"""The release number, apart so that reading it imports nothing."""

__version__ = "0.3.0"

# How specs are read. A certificate stores this, so that a corrected reading leaves old builds as they were.
READING = 4
LAST_MEANING = 3  # the last reading that changed what a spec means, and not only how its terms are arranged
