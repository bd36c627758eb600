rule inversion_schemes:
    input:
        [],
