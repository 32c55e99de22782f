import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxland.assessment import bootstrap_ratios, ratio_statistics, ratios

NAMES = ("median", "cod", "prd", "prb", "mki")


def sales(seed, size=120):
    """Regressive assessments, and round prices that often tie."""
    rng = np.random.default_rng(seed)
    price = np.round(rng.lognormal(12.5, 0.5, size), -4)
    return 3 * price**0.9 * rng.lognormal(0, 0.15, size), price


def evened(assessed, price):
    """Mid-ranks give the Lorenz curve on which sales at one price share their mean value."""
    tie = np.unique(price, return_inverse=True)[1]
    return (np.bincount(tie, assessed) / np.bincount(tie))[tie]


def by_definition(assessed, price):
    ratio, order = assessed / price, np.argsort(price, kind="stable")
    median = np.median(ratio)

    def area_under_the_diagonal(amounts):
        lorenz = np.append(0, np.cumsum(amounts[order])) / amounts.sum()
        return 0.5 - np.trapezoid(lorenz, dx=1 / len(price))

    return [
        median,
        100 * np.abs(ratio - median).mean() / median,
        ratio.mean() / (assessed.sum() / price.sum()),
        np.polyfit(np.log2((assessed / median + price) / 2), ratio / median - 1, 1)[0],
        area_under_the_diagonal(evened(assessed, price)) / area_under_the_diagonal(price),
    ]


def listed(statistics):
    return np.array([getattr(statistics, name) for name in NAMES])


def bootstrap(assessed, price, group):
    found = bootstrap_ratios(jax.random.key(0), assessed, price, group, groups=4, resamples=1500)
    return found.estimate, found.resampled


@pytest.mark.filterwarnings("ignore:::assesspy")
@given(st.integers(0, 1000))
def test_they_agree_with_assesspy(seed):
    assesspy, (assessed, price) = pytest.importorskip("assesspy"), sales(seed)
    found = ratio_statistics(assessed, price)
    for name in NAMES[1:4]:
        assert_allclose(getattr(found, name), getattr(assesspy, name)(assessed, price), rtol=1e-9)
    assert_allclose(found.mki, assesspy.mki(evened(assessed, price), price), rtol=1e-9)


def test_a_gpus_sums_by_group_are_the_cpus():
    assessed, price = sales(0)
    grouped = jax.jit(ratios._sorted, static_argnums=3)(assessed, price, np.arange(120) % 2 * 2, 4)
    values = np.column_stack([assessed, price])
    assert_allclose(
        jax.jit(ratios._accumulated)(values, grouped), ratios._scattered(values, grouped)
    )


@given(st.integers(0, 1000), st.floats(0.01, 100), st.floats(0.01, 100))
def test_only_the_median_depends_on_the_level_and_nothing_on_the_currency(seed, level, currency):
    assessed, price = sales(seed)
    found = listed(ratio_statistics(level * currency * assessed, currency * price))
    assert_allclose(found / [level, 1, 1, 1, 1], by_definition(assessed, price), rtol=1e-8)


def test_each_group_is_resampled_as_if_alone():
    assessed, price = sales(0)
    group = np.random.default_rng(1).permutation(np.repeat([0, 1, 3], [70, 49, 1]))
    estimate, resampled = map(listed, bootstrap(assessed, price, group))
    assert resampled.shape == (5, 1500, 4)
    for each in 0, 1:
        members, rng = np.flatnonzero(group == each), np.random.default_rng(2)
        assert_allclose(estimate[:, each], by_definition(assessed[members], price[members]))
        picks = np.sort(rng.choice(members, (1500, len(members))))
        plain = np.array([by_definition(assessed[pick], price[pick]) for pick in picks]).T
        assert_allclose(resampled[..., each].std(axis=1), plain.std(axis=1), rtol=0.12)
        gap = resampled[..., each].mean(axis=1) - plain.mean(axis=1)
        assert (np.abs(gap) < 0.15 * plain.std(axis=1)).all()
    assert np.isnan(estimate[:, 2]).all()
    assert_allclose(estimate[1:, 3], [0, 1, np.nan, np.nan], atol=1e-12)


def test_one_price_throughout_has_no_kakwani_index():
    assert np.isnan(ratio_statistics(sales(0)[0], np.full(120, 123456.7)).mki)


def test_they_can_be_batched_and_differentiated():
    (assessed, price), direction = sales(0), sales(1)[0]
    batch = assessed + np.outer([1e-7, -1e-7], direction)
    up, down = listed(jax.vmap(ratio_statistics, (0, None))(batch, price)).T
    gradients = listed(jax.jit(jax.jacrev(ratio_statistics))(assessed, price))
    assert_allclose(gradients @ direction, (up - down) / 2e-7, rtol=1e-4)


def test_float32_keeps_four_digits_and_lowers_for_cuda():
    assessed, price = sales(0, 20_000)
    single = assessed.astype("float32"), price.astype("float32")
    found = listed(ratio_statistics(*single))
    assert found.dtype == "float32"
    assert_allclose(found, by_definition(assessed, price), rtol=1e-4, atol=1e-5)
    exported = jax.export.export(jax.jit(bootstrap), platforms=["cuda"])(
        *single, np.zeros(20_000, int)
    )
    assert {str(result.dtype) for result in exported.out_avals} == {"float32"}
