"""The joint model's samplers, by worst effective draws per second with warm-up included."""

import json
import sys
import tempfile
from pathlib import Path

import equinox as eqx
import harness
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxland import core, jobs
from jaxland.core.convergence import diagnose
from jaxland.jobs.valuation.inputs import read_inputs
from jaxland.jobs.valuation.problem import pose
from jaxland.jobs.valuation.sampling import sample
from jaxland.joint.parameters import NAMES
from jaxland.joint.simulator import PAPER_SIZE
from jaxland.tables import Reading

CHARLOTTESVILLE = Path(__file__).resolve().parents[2] / "shared/data/charlottesville_sales.csv.gz"
QUICK_SIZE = {"areas": 60, "vacant": 150, "improved": 3000}


def county(quick, times=1):
    size = QUICK_SIZE if quick else PAPER_SIZE
    sales = {kind: size[kind] * times for kind in ("vacant", "improved")}
    return jobs.simulate("county", areas=size["areas"], parcels=0, **sales)


def problem_of(sales, priors, **formulas):
    formulas = dict.fromkeys(("land", "sale", "building")) | formulas
    inputs = read_inputs(sales, None, formulas, "none", Reading(screen="none"))
    return pose(inputs.sales.frame, inputs.equations, inputs.areas, priors)


def run_sampler(posterior, sampler, chains=4, draws=None):
    sampled = sample(jax.random.key(0), posterior, sampler, chains, draws, jobs.Progress())
    return sampled, sampled.record["min_ess"], sampled.record["seconds"]


def against_gibbs(quick):
    """The collapsed sampler against the paper's, run for its 10,000 sweeps, at its size."""
    posterior = problem_of(county(quick).files["sales.csv"], "paper").posterior
    ours, ess, seconds = run_sampler(posterior, "collapsed")
    assert ours.diagnostics.converged
    _, gibbs_ess, gibbs_seconds = run_sampler(posterior, "gibbs", 1, 400 if quick else 8000)
    return {
        "collapsed: seconds, compilation included": seconds,
        "collapsed: worst effective draws": ess,
        "paper's sampler: seconds, compilation included": gibbs_seconds,
        "paper's sampler: worst effective draws": gibbs_ess,
        "ratio of effective draws per second": ess / seconds / (gibbs_ess / gibbs_seconds),
    }


def whole_command(quick):
    """`jaxland value` from a cold start to its report, in Choleskys per effective draw."""
    simulated = county(quick)
    with tempfile.TemporaryDirectory() as folder:
        simulated.save(folder)
        command = ["value", f"{folder}/sales.csv", "--model", "areas", "--out", f"{folder}/run"]
        seconds, peak = harness.whole_process([sys.executable, "-m", "jaxland", *command])
        ess = json.loads(Path(folder, "run/summary.json").read_text())["sampling"]["min_ess"]
    order = len(simulated.files["sales.csv"].groupby(["neighborhood", "vacant"]))
    matrix = np.asfortranarray(np.eye(order) + 0.5)
    factor = lambda: scipy.linalg.lapack.dpotrf(matrix, lower=True, clean=False)[0]  # noqa: E731
    _, cholesky, _ = harness.compiled(factor, repeats=50)
    return {
        "seconds": seconds,
        "peak memory, GB": peak,
        "worst effective draws": ess,
        f"LAPACK's Cholesky of order {order}, ms": 1e3 * cholesky,
        "Choleskys per effective draw": seconds / cholesky / ess,
    }


def more_sales(quick):
    """Ten times the sales, in the same areas and cells."""
    sales = county(quick).files["sales.csv"]
    many = sales.iloc[np.tile(np.arange(len(sales)), 10)].reset_index(drop=True)
    many["price"] *= np.random.default_rng(0).lognormal(0, 0.05, len(many))
    figures = {}
    for table in sales, many:
        posterior = problem_of(table, "default").posterior
        points = jnp.tile(posterior.start(), (32, 1))
        evaluate = eqx.filter_jit(lambda density, at: core.batch_map(density, at, chunk=1))
        seconds = harness.compiled(evaluate, posterior, points)[1]
        figures[f"{len(table):,} sales: ms per draw's density"] = 1e3 * seconds / len(points)
    with tempfile.TemporaryDirectory() as folder:
        many.to_parquet(f"{folder}/sales.parquet")
        command = [
            "value",
            f"{folder}/sales.parquet",
            "--model",
            "areas",
            "--screen",
            "none",
            "--out",
            f"{folder}/run",
        ]
        seconds, peak = harness.whole_process([sys.executable, "-m", "jaxland", *command])
    return figures | {"whole command: seconds": seconds, "whole command: peak memory, GB": peak}


def against_numpyro(quick):
    """The collapsed sampler against NumPyro's NUTS on the non-centred model, on Charlottesville."""
    try:
        from numpyro.infer import MCMC, NUTS
    except ImportError:
        return {"NumPyro": "not installed"}
    if not CHARLOTTESVILLE.exists():
        return {"Charlottesville's sales": "absent"}
    terms = {"land": "log(lot_size)", "sale": "", "building": "log(floor_area)"}
    problem = problem_of(CHARLOTTESVILLE, "paper", **terms)
    _, _, cold = run_sampler(problem.posterior, "collapsed")
    ours, ess, seconds = run_sampler(problem.posterior, "collapsed")
    assert ours.diagnostics.converged

    length = 20 if quick else 150
    peer = MCMC(NUTS(non_centred), num_warmup=length, num_samples=length, progress_bar=False)

    def run_peer():
        peer.run(jax.random.key(0), problem)
        return peer.get_samples(group_by_chain=True)

    draws, peer_seconds = harness.timed(run_peer)
    peer_ess = diagnose(np.stack([draws[name] for name in NAMES], axis=-1)).ess.min()
    return {
        "collapsed: seconds once compiled": seconds,
        "collapsed: seconds to compile": cold - seconds,
        "collapsed: worst effective draws": ess,
        "NumPyro: seconds, compilation included": peer_seconds,
        "NumPyro: worst effective draws": peer_ess,
        "ratio, our compilation apart": ess / seconds / (peer_ess / peer_seconds),
        "ratio, compilation included": ess / cold / (peer_ess / peer_seconds),
    }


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


if __name__ == "__main__":
    cases = against_gibbs, whole_command, more_sales, against_numpyro
    harness.main(__doc__, {case.__name__: case for case in cases})
