"""The check that every sampler's settings make."""


def require_at_least(settings: object, **least: int) -> None:
    for name, lowest in least.items():
        if (value := getattr(settings, name)) < lowest:
            raise ValueError(f"{name} must be at least {lowest}, not {value}")
