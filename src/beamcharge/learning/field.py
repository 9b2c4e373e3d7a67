class FieldLearner:
    pass
