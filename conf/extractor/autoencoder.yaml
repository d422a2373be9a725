# The bottleneck of an autoencoder.
# Options, such as extractor.n_features=57 or extractor.path=FILE: see docs/extractors.md.
name: autoencoder
preset: default  # or paper
