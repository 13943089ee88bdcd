"""Study files, distributions and designs."""
