rule group:
    input:
        [],
