rule calibration:
    input:
        [],
