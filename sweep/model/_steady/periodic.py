class PeriodicTerm:
    def __init__(self, system, term):
        raise term.source.error("is not available yet.")
