"""The race on twenty systems that simulation packages assemble."""
