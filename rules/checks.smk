rule checks:
    input:
        [],
