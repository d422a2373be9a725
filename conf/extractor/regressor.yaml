# A network that predicts the parameters: the smallest sets from few observed runs.
# Options, such as extractor.n_features=57 or extractor.path=FILE: see docs/extractors.md.
name: regressor
