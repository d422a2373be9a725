# The output of a Wasserstein GAN's critic. It shares its model with wgan.
# Options, such as extractor.n_features=57 or extractor.path=FILE: see docs/extractors.md.
name: wgan_output
preset: default  # or paper
