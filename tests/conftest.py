import signal

from hypothesis import HealthCheck, settings

# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Seeded and never timed, so that a busy machine gives the same result as an idle one.
settings.register_profile(
    "qlib",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("qlib")
