"""The compiled forward model, its Jacobian and their adjoints."""
