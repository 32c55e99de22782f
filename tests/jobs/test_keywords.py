"""What a type checker sees of a job: its own signature, with no help from `@job`."""

import dataclasses
import inspect
from importlib import resources

import pytest

from jaxland import jobs
from jaxland.tables.reading import Reading, ReadingOptions

WRAPPED = [name for name in jobs.__all__ if hasattr(getattr(jobs, name), "__wrapped__")]


@pytest.mark.parametrize("name", WRAPPED)
def test_a_job_declares_the_keywords_that_its_wrapper_takes(name):
    job = getattr(jobs, name)
    assert job.__kwdefaults__.items() <= job.__wrapped__.__kwdefaults__.items()
    assert inspect.signature(job) == inspect.signature(job.__wrapped__)


def test_every_reading_option_has_a_type():
    assert set(ReadingOptions.__annotations__) == {f.name for f in dataclasses.fields(Reading)}
    assert (resources.files("jaxland") / "py.typed").is_file()
