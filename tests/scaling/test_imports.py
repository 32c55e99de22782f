IMPORT_EVERY_JOB = """
import jax
from jaxland import jobs

[getattr(jobs, name) for name in jobs.__all__]
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 2)  # Refused once a backend has started.
"""


def test_importing_the_jobs_starts_no_backend(launcher):
    launcher.finish(launcher.start(code=IMPORT_EVERY_JOB))
