class Results:
    def __init__(self, store):
        self._store = store
