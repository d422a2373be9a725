# The last hidden layer of a Wasserstein GAN's critic.
# Options, such as extractor.n_features=57 or extractor.path=FILE: see docs/extractors.md.
name: wgan
preset: default  # or paper
