"""From a spec's statements to its system. Only this stage knows the syntax."""
