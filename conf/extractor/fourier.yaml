# Heights and frequencies of spectral peaks. The defaults give 12 features a channel.
name: fourier
step: null    # seconds between samples; with it, bands are in hertz
bands: null   # [[low, high], ...]; default [[0, 13], [14, 49]] terms, or [[0, 1.59], [1.71, 5.98]] Hz
peaks: null   # from real_max, real_min, imag_max, imag_min, abs_max: one list, or one for each band
pad_to: null  # length after padding with zeros; default: the next power of two
