rule reports:
    input:
        [],
