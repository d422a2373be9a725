# The last hidden layer of a GAN's discriminator.
# Options, such as extractor.n_features=57 or extractor.path=FILE: see docs/extractors.md.
name: gan
preset: default  # or paper
