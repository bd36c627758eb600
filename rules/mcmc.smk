rule mcmc:
    input:
        [],
