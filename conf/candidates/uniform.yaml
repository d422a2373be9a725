# A uniform sample of `space`.
method: uniform
count: 256
