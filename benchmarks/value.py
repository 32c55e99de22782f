"""The joint model's samplers, by worst effective draws per second with warm-up included."""

import tempfile
from functools import partial
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from harness import (
    DATA,
    Figure,
    Skipped,
    Timing,
    absent,
    case,
    command,
    measure,
    peak_gb,
    slow_case,
    timed,
)

from jaxland import core, jobs
from jaxland.core.mcmc.convergence import diagnose
from jaxland.jobs._value.areas.inputs import area_inputs
from jaxland.jobs._value.areas.problem import build_problem
from jaxland.jobs._value.areas.sampling import sample
from jaxland.jobs._value.inputs import read_inputs
from jaxland.joint.parameters import NAMES
from jaxland.joint.simulator import PAPER_SIZE
from jaxland.tables import Reading

CHARLOTTESVILLE = DATA / "charlottesville_sales.csv.gz"
QUICK_SIZE = {"areas": 14, "vacant": 150, "improved": 900}
FEW_TERMS = {"land": "log(lot_size)", "sale": "", "building": "log(floor_area)"}
NOISE = NAMES.index("sigma_improved")
TRUE_NOISE = 0.26


def county_sales(quick):
    size = QUICK_SIZE if quick else PAPER_SIZE
    sales = jobs.simulate("county", parcels=0, **size).files["sales.csv"]
    return sales.drop(columns="age") if quick else sales  # Which pads to the tests' shapes.


def problem_of(sales, priors, **formulas):
    formulas = dict.fromkeys(("land", "sale", "building")) | formulas
    inputs = area_inputs(
        read_inputs("areas", sales, None, formulas, "none", Reading(screen="none"))
    )
    return build_problem(inputs.sales.frame, inputs.equations, inputs.areas, priors)


def run_sampler(posterior, sampler, chains=4, draws=None):
    sampled = sample(jax.random.key(0), posterior, sampler, chains, draws, jobs.Progress())
    return sampled, sampled.record["min_ess"], sampled.record["seconds"]


def assert_same_noise(draws, ours):
    """The peers mix too slowly to agree on a range, but every sampler soon finds the noise."""
    mine = ours.parameters[..., NOISE]
    np.testing.assert_allclose(draws[..., NOISE].mean(), mine.mean(), atol=3 * mine.std())


def value_by_areas(path, *options):
    """The command's timing, and its summary once the noise behind the simulation is found."""
    out = path.with_name("run")
    timing = command("jaxland value", "value", path, "--model", "areas", *options, "--out", out)
    summary = jobs.load(out, tables=False).summary
    noise = summary["parameters"]["sigma_improved"]["mean"]
    np.testing.assert_allclose(noise, TRUE_NOISE, rtol=0.1)
    return timing, summary


@slow_case
def against_gibbs(quick):
    """The collapsed sampler against the paper's, run for its 10,000 sweeps, at its size."""
    posterior = problem_of(county_sales(quick), "default" if quick else "paper").posterior
    ours, ess, seconds = run_sampler(posterior, "collapsed")
    assert ours.diagnostics.converged
    timing = Timing("an effective draw, compiling included", seconds, None, peak_gb()).per(ess)
    gibbs, its_ess, its_seconds = run_sampler(posterior, "gibbs", 1, 400 if quick else 8000)
    assert_same_noise(gibbs.parameters, ours)
    yield timing.against("the paper's sampler", its_seconds / its_ess)
    yield Figure("worst effective draws", f"{ess:,.0f} in {seconds:.0f} s")
    yield Figure("the paper's sampler's", f"{its_ess:,.0f} in {its_seconds:.0f} s")


@case
def whole_command(quick):
    """`jaxland value` from a cold start to its report. The target is 8 Choleskys a draw."""
    sales = county_sales(quick)
    with tempfile.TemporaryDirectory() as folder:
        sales.to_csv(Path(folder, "sales.csv"), index=False)
        timing, summary = value_by_areas(Path(folder, "sales.csv"))
    order, ess = len(sales.groupby(["neighborhood", "vacant"])), summary["sampling"]["min_ess"]
    matrix = np.asfortranarray(np.eye(order) + 0.5)
    factor = partial(scipy.linalg.lapack.dpotrf, matrix, lower=True, clean=False)
    cholesky = measure("Cholesky", factor, check=lambda found: found[1] == 0, repeats=50)[1].seconds
    yield timing
    yield Figure("worst effective draws", ess)
    yield Figure(f"LAPACK's Cholesky of order {order}, ms", 1e3 * cholesky)
    yield Figure("Choleskys per effective draw", timing.seconds / cholesky / ess)


@case
def more_sales(quick):
    """Ten times the sales, in the same areas and cells."""
    sales = county_sales(quick)
    many = sales.iloc[np.tile(np.arange(len(sales)), 10)].reset_index(drop=True)
    many["price"] *= np.random.default_rng(0).lognormal(0, 0.05, len(many))
    evaluate = eqx.filter_jit(lambda density, at: core.batch_map(density, at, chunk=1))
    for table in sales, many:
        posterior = problem_of(table, "default").posterior
        points, label = jnp.tile(posterior.start(), (32, 1)), f"a density, {len(table):,} sales"
        timing = measure(label, evaluate, posterior, points, check=lambda x: np.isfinite(x).all())
        yield timing[1].per(len(points))
    if not quick:  # Where `whole_command` has run the same code.
        with tempfile.TemporaryDirectory() as folder:
            many.to_parquet(Path(folder, "sales.parquet"))
            yield value_by_areas(Path(folder, "sales.parquet"), "--screen", "none")[0]


@case
def against_numpyro(quick):
    """The collapsed sampler against NumPyro's NUTS on the non-centred model, on Charlottesville."""
    if quick:
        problem = problem_of(county_sales(quick), "default")
    elif missing := absent(CHARLOTTESVILLE):
        yield Skipped(missing.label, f"{missing.reason}, so a simulated town stands in")
        town = jobs.simulate("county", parcels=0, areas=40, vacant=750, improved=15_000)
        problem = problem_of(town.files["sales.csv"], "paper", **FEW_TERMS)
    else:
        problem = problem_of(CHARLOTTESVILLE, "paper", **FEW_TERMS)
    cold = run_sampler(problem.posterior, "collapsed")
    ours, ess, seconds = cold if quick else run_sampler(problem.posterior, "collapsed")
    assert ours.diagnostics.converged
    timings = [
        Timing("an effective draw", seconds, cold[2] - seconds, peak_gb()).per(ess),
        Timing("the same, compiling included", cold[2], None, peak_gb()).per(ess),
    ]
    yield Figure("worst effective draws", ess)
    if missing := absent("numpyro"):
        yield from (*timings, missing)
        return
    draws, its_seconds = timed(with_numpyro, problem, 20 if quick else 150)
    if not quick:  # Twenty steps do not reach the posterior.
        assert_same_noise(draws, ours)
    its_ess = diagnose(draws).ess.min()
    yield Figure("NumPyro's, compiling included", f"{its_ess:,.0f} in {its_seconds:.0f} s")
    yield from (timing.against("NumPyro", its_seconds / its_ess) for timing in timings)


def with_numpyro(problem, length):
    from numpyro.infer import MCMC, NUTS

    peer = MCMC(NUTS(non_centred), num_warmup=length, num_samples=length, progress_bar=False)
    peer.run(jax.random.key(0), problem)
    draws = peer.get_samples(group_by_chain=True)
    return np.stack([draws[name] for name in NAMES], axis=-1)


def non_centred(problem):
    """Equations A.2 and A.3 on the raw rows, as a NumPyro user would write them."""
    from numpyro import distributions as law
    from numpyro import sample as draw

    data = problem.posterior.data
    distance = np.asarray(data.distance)[np.ix_(data.is_area, data.is_area)]
    half_t = law.FoldedDistribution(law.StudentT(2, 0, 25))

    def field(name):
        length = draw(f"range_{name}", law.TruncatedNormal(10, 25, low=0))
        root = jnp.linalg.cholesky(jnp.exp(-distance / length) + 1e-10 * np.eye(len(distance)))
        white = draw(f"white_{name}", law.Normal().expand([len(distance)]))
        return draw(f"sigma_{name}", half_t) * root @ white

    land = field("land")
    effects = {"vacant": land, "improved": draw("phi", law.Normal(0, 5)) * land + field("extra")}
    for kind, effect in effects.items():
        sales = getattr(problem, kind).raw
        slopes = draw(f"b_{kind}", law.Normal(0, 5).expand([sales.design.shape[1]]))
        mean = sales.design @ slopes + effect[sales.area]
        draw(kind, law.Normal(mean, draw(f"sigma_{kind}", half_t)), obs=sales.log_price)
