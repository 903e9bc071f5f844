"""The statistics: arrays in, arrays out. Nothing here imports pandas or DoWhy."""
