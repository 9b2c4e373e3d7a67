from hypothesis import HealthCheck, Phase, settings

# Examples are seeds, which shrinking cannot simplify.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
settings.load_profile("seeded")
