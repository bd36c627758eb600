"""The statistical conventions that tables, figures and reports share."""

INTERVAL = 1.959963984540054  # SDs on either side of a Gaussian's mean that hold 95%.
STRONG_EVIDENCE = 3.0  # A log Bayes factor, of about 20 to 1 (Kass and Raftery 1995).
SD_PER_MAD = 1.4826  # A Gaussian's SD over its median absolute deviation.
